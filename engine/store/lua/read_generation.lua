#!lua flags=no-writes
-- It changes whenever one of this shard's assets is changed or deleted, or all are lost.
return call('GET', GENERATION) or ''
