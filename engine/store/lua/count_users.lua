#!lua flags=no-writes
return call('SCARD', users(ARGV[1]))
