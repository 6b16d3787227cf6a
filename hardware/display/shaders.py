"""The programs that colour each pixel of a shape (GLSL 1.20).

Each computes the pixel's linear intensity, so only pictures and text need a texture. With exponent
γ, the 8-bit code c gives the intensity (c/255)^γ. An intensity between those of two codes is
dithered: the upper code is shown on the fraction of pixels that makes their mean right. The
dither's thresholds come from a two-dimensional golden-ratio sequence, which is evenly spread over
any region and is the same on every frame.
"""

from sidelong.hardware.scene import GABOR_SDS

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
uniform sampler2D picture;
varying vec2 p;

void show(vec3 wanted, float coverage) {{
    vec3 intensity = clamp(wanted, 1e-12, 1.0);
    vec3 code = min(floor(255.0 * pow(intensity, 1.0 / gamma)), 254.0);
    vec3 below = pow(max(code, 1e-9) / 255.0, gamma), above = pow((code + 1.0) / 255.0, gamma);
    float threshold = fract(dot(gl_FragCoord.xy, vec2(0.7548776662, 0.5698402910)));
    code += step(0.001 + 0.998 * threshold, (intensity - below) / (above - below));
    gl_FragColor = vec4(code / 255.0, clamp(coverage, 0.0, 1.0));
}}

// A square wave of `cycles` per pixel, averaged over the pixel's width by means of its integral.
float square(float x, float cycles) {{
    vec2 integral = abs(fract((x + vec2(0.5, -0.5)) * cycles + 0.5) - 0.5);
    return (integral.x - integral.y) / cycles;
}}

// For a patch, size.zw are contrast and opacity, and colours are its own and the background's.
// They are mixed here in linear light, which the graphics card's own blending would not do.
void paint(vec3 wave, float opacity) {{
    vec3 own = level * colours[0] * (0.5 + 0.5 * size.z * wave);
    show(mix(colours[1], own, size.w * clamp(opacity, 0.0, 1.0)), float(opacity > 0.0));
}}
"""

_ROUND = "size.x + 0.5 - length(p)"
_SINE = "vec3(sin(6.2831853 * size.y * p.x))"

_BODIES = {
    # size: radius
    "disc": "show(level * colours[0], size.x + 0.5 - length(p));",
    # size: half length, half width
    "bar": """
        vec2 inside = clamp(size.xy + 0.5 - abs(p), 0.0, 1.0);
        show(level * colours[0], inside.x * inside.y);
    """,
    # size: radius, cycles per pixel. The wave is averaged over the pixel in linear light, so a
    # reversal leaves the mean luminance as it was.
    "grating": """
        float wave = level * square(p.x, size.y);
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
    # size of a round patch: radius, cycles per pixel
    "patch disc": f"paint(vec3(1.0), {_ROUND});",
    "patch rings": f"paint(vec3(square(length(p), size.y)), {_ROUND});",
    "patch checkerboard": f"paint(vec3(square(p.x, size.y) * square(p.y, size.y)), {_ROUND});",
    "patch grating": f"paint({_SINE}, {_ROUND});",
    "patch gabor": f"""
        float sds = length(p) / size.x * {GABOR_SDS / 2};
        paint({_SINE}, exp(-0.5 * sds * sds) * float(length(p) < size.x));
    """,
    # size: half width, half height. The texture's colours are multiplied by its opacity.
    "patch picture": """
        vec4 texel = texture2D(picture, 0.5 + vec2(0.5, -0.5) * p / size.xy);
        vec2 inside = clamp(size.xy + 0.5 - abs(p), 0.0, 1.0);
        paint(2.0 * texel.rgb / max(texel.a, 1e-6) - 1.0, texel.a * inside.x * inside.y);
    """,
    # size: half width, half height. The texture says how much of a pixel the letters cover.
    "text": "show(level * colours[0], texture2D(picture, 0.5 + vec2(0.5, -0.5) * p / size.xy).a);",
}

FRAGMENTS = {name: f"{_COMMON}void main() {{ {body} }}" for name, body in _BODIES.items()}
