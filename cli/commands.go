package cli

import "github.com/urfave/cli/v2"

// commands lists every command, in the order that help shows them.
//
// An action finds its streams in c.App (Reader, Writer for results, ErrWriter
// for progress and logs), and c.Context ends on an interrupt. It returns
// usagef(...) for wrong usage and any other error for a failure; run prints it.
func commands() []*cli.Command {
	return withCredentials([]*cli.Command{
		// Running nodes.
		upCommand(),
		nodeCommand(),
		metaCommand(),
		demoCommand(),

		// Using a cluster.
		ingestCommand(),
		getCommand(),
		setCommand(),
		delCommand(),
		incrCommand(),
		scanCommand(),
		exportCommand(),
		importCommand(),
		statusCommand(),
		checkpointCommand(),
		compactCommand(),
		backupCommand(),
		restoreCommand(),
		benchCommand(),

		// Moving slots.
		scaleOutCommand(),
		scaleInCommand(),
		rebalanceCommand(),
		migrateCommand(),
		cancelCommand(),
		failoverCommand(),

		// The program itself.
		versionCommand(),
		completionCommand(),
	})
}
