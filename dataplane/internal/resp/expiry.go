package resp

func expiryCommands() []command { return nil }
