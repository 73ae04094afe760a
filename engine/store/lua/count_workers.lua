#!lua flags=no-writes
return call('ZCOUNT', P, now(), 'inf')
