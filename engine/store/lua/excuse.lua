#!lua flags=allow-oom
-- Take back most of the strike that loading a suspect gave it.
local share, id = unpack(ARGV)
if call('HEXISTS', head(id), 'strikes') == 1 then
  call('HINCRBYFLOAT', head(id), 'strikes', -share)
end
