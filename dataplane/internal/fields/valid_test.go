package fields

import (
	"strconv"
	"testing"
)

func TestANameThatComesTwiceIsFoundAmongVeryMany(t *testing.T) {
	var hash []byte
	for i := range 600_000 {
		hash = Append(hash, strconv.AppendInt(nil, int64(i), 36), nil)
	}
	if !Valid(hash) || Valid(hash[:len(hash)-1]) {
		t.Error("a whole hash is refused, or one that is cut short is not")
	}
	for _, name := range []string{"0", "1", "zz", "abc"} {
		if Valid(Append(hash, []byte(name), nil)) {
			t.Errorf("%s may come twice", name)
		}
	}
}
