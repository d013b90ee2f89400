package resp

// groups returns all commands, in the order of the reference page.
func groups() []group {
	return []group{
		{"string", stringCommands()},
		{"string", counterCommands()},
		{"bitmap", bitCommands()},
		{"hash", hashCommands()},
		{"generic", keyCommands()},
		{"generic", expiryCommands()},
		{"generic", keyspaceCommands()},
		{"transactions", transactionCommands()},
		{"connection", connectionCommands()},
		{"server", serverCommands()},
		{"cluster", clusterCommands()},
	}
}
