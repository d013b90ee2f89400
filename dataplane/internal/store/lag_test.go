package store

import (
	"testing"
	"time"
)

func TestLagIsThatOfTheOldestCommitNotDurable(t *testing.T) {
	var l lag
	l.note(1, 0)
	time.Sleep(time.Millisecond)
	l.note(1, 0)
	l.note(2, 0)
	if second, first := l.behind(1), l.behind(0); second <= 0 || first < second+time.Millisecond || l.behind(2) != 0 {
		t.Errorf("behind by %v, %v and %v", first, second, l.behind(2))
	}
	if l.note(3, 0); len(l.firsts) != 2 || l.behind(2) == 0 || l.behind(3) != 0 {
		t.Errorf("with three commits outstanding: %+v", l.firsts)
	}
}
