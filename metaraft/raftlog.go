package metaraft

import (
	"fmt"
	"io"

	"github.com/hashicorp/go-hclog"
	"github.com/rs/zerolog"
)

// raftLogger passes Raft's log on to logger.
func raftLogger(logger zerolog.Logger) hclog.Logger {
	// A member without a quorum would warn several times a second.
	logger = logger.Sample(zerolog.LevelSampler{WarnSampler: &zerolog.BurstSampler{Burst: 10, Period: warningInterval}})
	intercepted := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	intercepted.RegisterSink(&logSink{logger.With().Str("library", "raft").Logger()})
	return intercepted
}

type logSink struct{ logger zerolog.Logger }

// Accept lowers each level, since Raft warns of every ordinary election.
func (s *logSink) Accept(_ string, level hclog.Level, message string, pairs ...any) {
	lowered := zerolog.TraceLevel
	switch {
	case level >= hclog.Error:
		lowered = zerolog.WarnLevel
	case level >= hclog.Info:
		lowered = zerolog.DebugLevel
	}
	event := s.logger.WithLevel(lowered)
	for ; event.Enabled() && len(pairs) >= 2; pairs = pairs[2:] {
		event = event.Str(fmt.Sprint(pairs[0]), logValue(pairs[1]))
	}
	event.Msg(message)
}

func logValue(value any) string {
	if format, ok := value.(hclog.Format); ok && len(format) > 0 {
		return fmt.Sprintf(fmt.Sprint(format[0]), format[1:]...)
	}
	return fmt.Sprint(value)
}
