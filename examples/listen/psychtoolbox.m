% The lines that a Psychtoolbox experiment needs for `sidelong listen design.toml`.
% UNTESTED: they have never been run. They need liblsl-Matlab on the path.

% Once, before the first trial.
lib = lsl_loadlib();
markers = lsl_outlet(lsl_streaminfo(lib, 'MyTask', 'Markers', 1, 0, 'cf_string', 'my-task'));
found = {};
while isempty(found)
    found = lsl_resolve_byprop(lib, 'name', 'Sidelong-Attention');
end
attention = lsl_inlet(found{1});
attention.pull_sample();                 % the first comes when the decoder is ready
markers.wait_for_consumers(600);

% In each trial.
markers.push_sample({'cue/left'});
Screen('Flip', window);                  % the first frame of the flicker
markers.push_sample({'go'});

% On each frame. The rows are left, right and none: the design's order. NaN means no estimate.
chunk = attention.pull_chunk();
if ~isempty(chunk)
    p_left = chunk(1, end);
end

Screen('Flip', window);                  % the first frame without the flicker
markers.push_sample({'stop'});

% After the last trial.
markers.push_sample({'done'});
WaitSecs(0.5);
