package state

import "errors"

// ByLoad is the Goal.By of a rebalancing that evens out load rather than slots.
const ByLoad = "load"

// setAuto turns automatic balancing on or off. Off also stops what it has started.
func (s *State) setAuto(on bool) {
	if s.AutoBalance = on; !on && s.UnderWay() != nil {
		s.yield(s.UnderWay().ID, "automatic balancing was turned off")
	}
}

// yield stops an automatic plan. What it has transferred stays where it is.
func (s *State) yield(id PlanID, reason string) {
	if plan := s.UnderWay(); plan != nil && plan.ID == id && plan.Goal.Automatic {
		s.stop(Cancelled, reason)
	}
}

// checkAuto refuses a plan that was decided just before automatic balancing was turned off.
func (s *State) checkAuto(goal *Goal) error {
	if goal.Automatic && !s.AutoBalance {
		return errors.New("automatic balancing is off")
	}
	return nil
}
