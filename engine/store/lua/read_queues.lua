#!lua flags=no-writes
return call('SMEMBERS', QUEUES)
