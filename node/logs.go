package node

import "github.com/remudadb/remuda/metaraft/view"

// Log is a log in the shared tier, with what depends on it.
type Log struct {
	ID view.LogID `json:"id"`
	// Node is empty once the cluster has forgotten the log's writer.
	Node         string        `json:"node"`
	State        view.LogState `json:"state"`
	Begin        view.Offset   `json:"begin"`
	Dependencies []Dependency  `json:"dependencies"`
}

// Dependency is the range of a log that a node's index may name.
type Dependency struct {
	Node string      `json:"node"`
	From view.Offset `json:"from"`
	To   view.Offset `json:"to"`
}

func describeLogs(m *view.Map) []Log {
	logs := make([]Log, len(m.Logs))
	for i, log := range m.Logs {
		logs[i] = Log{ID: log.ID, Node: nameOf(m, log.Node), State: log.State, Begin: log.Begin, Dependencies: []Dependency{}}
		for _, d := range log.Dependencies {
			logs[i].Dependencies = append(logs[i].Dependencies, Dependency{Node: nameOf(m, d.Node), From: d.From, To: d.To})
		}
	}
	return logs
}
