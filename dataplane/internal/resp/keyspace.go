package resp

func keyspaceCommands() []command { return nil }
