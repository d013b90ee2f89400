package node

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestCgroupLimit(t *testing.T) {
	for name, c := range map[string]struct {
		groups string
		files  map[string]string
		want   int64
	}{
		"none":           {"", nil, math.MaxInt64},
		"unlimited":      {"0::/\n", map[string]string{"memory.max": "max\n"}, math.MaxInt64},
		"container":      {"0::/\n", map[string]string{"memory.max": "512\n"}, 512},
		"tighter parent": {"0::/a/b\n", map[string]string{"a/b/memory.max": "900\n", "a/memory.max": "700\n", "c/memory.max": "1\n"}, 700},
		"version 1":      {"5:cpu:/x\n4:memory:/docker/1\n", map[string]string{"memory/memory.limit_in_bytes": "300\n", "x/memory.max": "1\n"}, 300},
	} {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(c.groups)}}
		for path, text := range c.files {
			root["sys/fs/cgroup/"+path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupLimit(root); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
