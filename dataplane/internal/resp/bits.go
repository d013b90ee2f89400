package resp

func bitCommands() []command { return nil }
