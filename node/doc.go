// Package node is for programs that run Remuda's nodes or operate a cluster, as
// the remuda command does. One that only reads and writes keys needs package
// dataplane/client instead.
//
// [Start] runs one node, and [Up] a whole cluster. They give a node its directory
// and its three ports, wire the data plane to the Raft group according to the
// node's role, and serve the HTTP API.
//
// The rest is the client of that API. [FetchMap] gets the cluster's map from any
// node. Given that, [Survey] reports on the nodes, an [Operator] moves slots, and
// [Checkpoint], [Compact], [RemoveMeta] and [RecoverMeta] do what the commands of
// those names do. All show the credentials that [WithCredentials] has put in
// their context.
package node
