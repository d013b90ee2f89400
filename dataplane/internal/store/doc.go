// Package store is a data node's key-value store: the index over the hybrid
// log, with commits, checkpoints, recovery and compaction. It knows nothing of
// networks.
//
// Three invariants hold it together:
//
//   - An entry, and the records of its chain, change only under its latch.
//   - Every such change is journaled under that latch, even one that only moves
//     a record. So the index is the only truth: recovery never scans the log, a
//     page may be written at any time, and a deleted key needs no tombstone
//     unless its chain goes on.
//   - A record lies above any of its own log that it chains to, and stored items
//     name only flushed addresses, of any log. So what they reach never changes.
//
// # Files
//
// Start with store.go, worker.go and session.go. By subject:
//
//	the store    store, config (every limit), clock, memory (the budget), health, ballast
//	operations   session, execute, write, update and hashfield (what each one does),
//	             prefetch, output, fairness; all run on a worker, and work on a chain
//	transactions pipeline, cell, multikey (several keys), watch, readahead
//	cold records pending (a session's operations), fetch, chainreader (background work)
//	commits      order (the cut), commit, sessiontable, finalpoints
//	checkpoints  checkpoint, snapshot, hold
//	recovery     recover, redojournal, agenda (sorts a commit), redo (applies it)
//	clean-up     compact, logscan, expire, expirecold, reclaim (slots that have left)
//	whole slots  scan, emptyslot
//	migration    ownership; at the source sampler and export; at the target incoming and install
//	shared tier  shared, claim (a start), movetotier, estate (a failed node's slots),
//	             vacate (ends the indirection into a log)
//	figures      stats, meters, lag, heat
package store
