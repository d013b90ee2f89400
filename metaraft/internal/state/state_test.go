package state

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

func applicant(id int, name string, role view.Role, port int) Applicant {
	address := fmt.Sprintf("127.0.0.1:%d", port)
	return Applicant{Node: view.Node{
		ID: view.NodeID(fmt.Sprintf("%040x", id)), Name: name, Role: role,
		Address: address, HTTPAddress: address, PeerAddress: address,
	}}
}

func dataNode(id int) Applicant { return applicant(id, fmt.Sprint("d", id), view.Data, 1) }

func register(request RequestID, applicants ...Applicant) Command {
	return Command{Request: request, Register: &Register{Applicants: applicants}}
}

// after applies commands, none of which may be refused, to a new cluster.
func after(t *testing.T, commands ...Command) *State {
	t.Helper()
	s, _ := new(State).Apply(Command{Request: "form", Form: &Form{Cluster: "ours", Seed: 7}})
	for _, command := range commands {
		var answer Answer
		if s, answer = s.Apply(command); answer.Refusal != "" {
			t.Fatal(answer.Refusal)
		}
	}
	return s
}

func TestOnlyTheFirstFormCounts(t *testing.T) {
	if s := after(t, Command{Request: "again", Form: &Form{Cluster: "other", Seed: 8}}); s.Cluster != "ours" || s.Seed != 7 {
		t.Errorf("cluster %s, seed %d", s.Cluster, s.Seed)
	}
}

func TestTheFirstDataNodesDivideTheSlots(t *testing.T) {
	for founders, want := range map[int]string{1: "0-16383 ", 3: "0-5460 5461-10921 10922-16383 "} {
		var first []Applicant
		for id := range founders {
			first = append(first, dataNode(id))
		}
		late := dataNode(50)
		late.View.Slots = view.SlotRange(0, 9)
		s := after(t, register("meta", applicant(99, "m1", view.Meta, 1)), register("first", first...), register("late", late))
		var got []string
		for i, member := range s.Members[1:] {
			got = append(got, member.View.Slots.String())
			if member.Log != view.LogID(i+1) || member.View.Number != 1 {
				t.Errorf("%s has log %d and view %d", member.Name, member.Log, member.View.Number)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%d founders and a latecomer own %q", founders, got)
		}
	}
}

func TestRefusalsGiveTheReasonAndChangeNothing(t *testing.T) {
	foreign, forgotten := dataNode(2), dataNode(2)
	foreign.Cluster, forgotten.Cluster = "theirs", "ours"
	s := after(t, register("first", dataNode(1)))
	for reason, command := range map[string]Command{
		"name d1 is taken":            register("r", dataNode(3), applicant(2, "d1", view.Data, 1)),
		"name d3 is taken":            register("r", dataNode(3), applicant(4, "d3", view.Meta, 1)),
		`belongs to cluster "theirs"`: register("r", foreign),
		"not a member now":            register("r", forgotten),
		"can't become data node d9":   register("r", applicant(1, "d9", view.Data, 1)),
		"can't become meta node d1":   register("r", applicant(1, "d1", view.Meta, 1)),
		"not an address":              register("r", applicant(1, "d1", view.Data, 0)),
		"request id":                  register("", dataNode(2)),
		"exactly one action":          {Request: "r"},
	} {
		next, answer := s.Apply(command)
		if !strings.Contains(answer.Refusal, reason) {
			t.Errorf("got %q, want %q", answer.Refusal, reason)
		}
		if next.Version != s.Version || len(next.Members) != 1 || next.Members[0] != s.Members[0] || next.LastLog != 1 {
			t.Errorf("the command refused for %q had an effect", reason)
		}
	}
}

func TestLimits(t *testing.T) {
	var crowd []Applicant
	for id := range MaxNodes {
		crowd = append(crowd, dataNode(id))
	}
	oneMore := register("more", dataNode(MaxNodes))
	if _, answer := after(t, register("crowd", crowd...)).Apply(oneMore); !strings.Contains(answer.Refusal, "limit of 1024 nodes") {
		t.Errorf("got %q", answer.Refusal)
	}
	s := after(t)
	s.LastLog = math.MaxUint16
	if _, answer := s.Apply(oneMore); !strings.Contains(answer.Refusal, "log ids") {
		t.Errorf("got %q", answer.Refusal)
	}
	for i := range RememberedRequests + 1 {
		s, _ = s.Apply(register(RequestID(fmt.Sprint(i))))
	}
	if len(s.Answers) != RememberedRequests || s.Answers[0].Request != "1" {
		t.Errorf("%d answers are kept, from request %s", len(s.Answers), s.Answers[0].Request)
	}
}

func TestALateRetryDoesNotBringBackAnAddress(t *testing.T) {
	old := register("old", applicant(1, "d1", view.Data, 1))
	s := after(t, old, register("moved", applicant(1, "d1", view.Data, 2)), old, register("same", applicant(1, "d1", view.Data, 2)))
	if got := s.Members[0]; got.Address != "127.0.0.1:2" || got.Log != 1 || got.View.Slots.Len() != view.Slots || s.Version != 2 {
		t.Errorf("at version %d: %+v", s.Version, got)
	}
}

// A replica that goes through the stored forms at every step must stay equal to
// one that does not, and no command may change a state that has been shared.
func TestRandomCommandsKeepTheInvariants(t *testing.T) {
	stored := func(s *State) []byte {
		data, err := Format.Seal(s)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := after(t)
		for range 60 {
			command := register(RequestID(fmt.Sprint(random.IntN(80))))
			for range 1 + random.IntN(3) {
				id := random.IntN(8)
				role := []view.Role{view.Meta, view.Data, view.Data}[id%3]
				command.Register.Applicants = append(command.Register.Applicants, applicant(id, fmt.Sprint("n", id%7), role, 1+random.IntN(3)))
			}
			before := stored(s)
			var replica State
			var sent Command
			wire, _ := CommandFormat.Seal(command)
			if Format.Open(before, &replica) != nil || CommandFormat.Open(wire, &sent) != nil {
				t.Fatalf("seed %d: a stored form is unreadable", seed)
			}
			next, _ := s.Apply(command)
			replicaNext, _ := replica.Apply(sent)
			if !bytes.Equal(before, stored(s)) || !bytes.Equal(stored(next), stored(replicaNext)) {
				t.Fatalf("seed %d: the old state changed, or the replica differs", seed)
			}
			s = next
			checkOwners(t, s)
		}
	}
}

func checkOwners(t *testing.T, s *State) {
	t.Helper()
	if s.LastLog == 0 {
		return
	}
	owned, m := 0, s.Map()
	for _, member := range s.Members {
		owned += member.View.Slots.Len()
	}
	for slot := range view.Slot(view.Slots) {
		if owner := m.Owner(slot); owner == nil || owner.Role != view.Data || owned != view.Slots {
			t.Fatalf("slot %d has no data node, or some slot has two", slot)
		}
	}
}
