"""The programs that colour each pixel of a shape (GLSL 1.20).

Each works out the pixel's linear intensity, so no shape has a texture to build or upload. With
exponent γ, the 8-bit code c gives the intensity (c/255)^γ. A wanted intensity lies between those of
two codes; the upper is shown on just the share of pixels that makes their mean right. Thresholds
come from a two-dimensional golden-ratio sequence, which is even over any region and never moves.
"""

RINGS_AT_ONCE = 32

VERTEX = """
#version 120
uniform vec2 half_screen;
uniform vec4 place;  // centre in pixels; cosine and sine of the clockwise turn
varying vec2 p;      // pixels from the shape's centre, along its own axes
void main() {
    p = gl_Vertex.xy;
    vec2 turned = vec2(place.z * p.x + place.w * p.y, place.z * p.y - place.w * p.x);
    gl_Position = vec4((place.xy + turned) / half_screen, 0.0, 1.0);
}
"""

_COMMON = f"""
#version 120
uniform vec3 gamma;
uniform vec4 size;
uniform vec3 colours[{RINGS_AT_ONCE}];
uniform float level;
varying vec2 p;

void show(vec3 wanted, float coverage) {{
    vec3 intensity = clamp(wanted, 1e-12, 1.0);
    vec3 code = min(floor(255.0 * pow(intensity, 1.0 / gamma)), 254.0);
    vec3 below = pow(max(code, 1e-9) / 255.0, gamma), above = pow((code + 1.0) / 255.0, gamma);
    float threshold = fract(dot(gl_FragCoord.xy, vec2(0.7548776662, 0.5698402910)));
    code += step(0.001 + 0.998 * threshold, (intensity - below) / (above - below));
    gl_FragColor = vec4(code / 255.0, clamp(coverage, 0.0, 1.0));
}}
"""

_BODIES = {
    # size: radius
    "disc": "show(level * colours[0], size.x + 0.5 - length(p));",
    # size: half length, half width
    "bar": """
        vec2 inside = clamp(size.xy + 0.5 - abs(p), 0.0, 1.0);
        show(level * colours[0], inside.x * inside.y);
    """,
    # size: radius, cycles a pixel. The square wave is averaged over the pixel in linear light, by
    # the difference of its integral, so a reversal leaves the mean luminance as it was.
    "grating": """
        vec2 integral = abs(fract((p.x + vec2(0.5, -0.5)) * size.y + 0.5) - 0.5);
        float wave = level * (integral.x - integral.y) / size.y;
        show(mix(colours[1], colours[0], 0.5 + 0.5 * wave), size.x + 0.5 - length(p));
    """,
    # size: ring width, the first ring drawn, how many. A pixel belongs wholly to one ring.
    "rings": f"""
        float ring = floor(length(p) / size.x) - size.y;
        vec3 colour = colours[int(clamp(ring, 0.0, {RINGS_AT_ONCE - 1}.0))];
        show(level * colour, float(ring >= 0.0 && ring < size.z));
    """,
    # size: radius, ring width, contrast. The colour is the background's; the centre is light.
    "bullseye": """
        float wave = 1.0 - 2.0 * mod(floor(length(p) / size.y), 2.0);
        show(colours[0] * (1.0 + level * size.z * wave), float(length(p) < size.x));
    """,
}

FRAGMENTS = {name: f"{_COMMON}void main() {{ {body} }}" for name, body in _BODIES.items()}
