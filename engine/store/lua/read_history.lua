#!lua flags=no-writes
return call('EXISTS', head(ARGV[1])) == 1 and call('ZRANGE', history(ARGV[1]), 0, -1)
