#!lua flags=allow-oom
each(1, 2, function(name, increment) call('HINCRBYFLOAT', P, name, increment) end)
