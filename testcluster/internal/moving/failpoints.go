package moving

// The failpoints that each side of a migration passes. Those that end in "-cancel" need a cancellation.
var (
	SourceFailpoints = []string{
		"source-sampling", "source-prepare", "source-transfer", "source-transfer-uncommitted",
		"before-report-transfer", "after-report-transfer", "source-migrate", "source-migrate:5",
		"source-complete", "source-complete-uncommitted", "before-report-source-done", "after-report-source-done",
		"source-cancel", "before-report-cancel", "after-report-cancel",
	}
	TargetFailpoints = []string{
		"target-prepare", "target-prepare-uncommitted", "target-prepared",
		"target-receive", "target-received-page", "target-received-page:4", "target-receive-uncommitted",
		"target-complete", "before-report-target-done", "after-report-target-done",
	}
)
