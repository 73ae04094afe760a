#!lua flags=allow-oom
call('ZADD', P, string.format('%d', now() + ARGV[2]), ARGV[1])
call('ZREMRANGEBYSCORE', P, '-inf', now())
