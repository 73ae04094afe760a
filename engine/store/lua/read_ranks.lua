#!lua flags=no-writes
return {call('ZCARD', RANKS), call('ZRANGE', RANKS, 0, ARGV[1], 'WITHSCORES')}
