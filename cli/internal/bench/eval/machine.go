package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// describeMachine names the hardware and the system, with the file system that holds dir.
func describeMachine(ctx context.Context, dir string) (string, error) {
	processors, processorsErr := os.ReadFile("/proc/cpuinfo")
	memory, memoryErr := os.ReadFile("/proc/meminfo")
	kernel, kernelErr := os.ReadFile("/proc/sys/kernel/osrelease")
	disk, diskErr := lab.Output(ctx, "df", "--output=fstype", dir)
	kibibytes, _ := strconv.ParseUint(find(`MemTotal:\s*(\d+)`, memory), 10, 64)
	text := fmt.Sprintf("%d cores (%s) with %s of memory, %s, Linux %s and %s",
		runtime.NumCPU(), cmp.Or(find(`model name\s*: (.*)`, processors), runtime.GOARCH), humanize.IBytes(kibibytes<<10),
		find(`\n(\S+)`, disk), find(`(\d+\.\d+)`, kernel), runtime.Version())
	return text, errors.Join(processorsErr, memoryErr, kernelErr, diskErr)
}

// versionOf also shows, before an experiment's long runs, that a program is installed.
func versionOf(ctx context.Context, program string) (string, error) {
	text, err := lab.Output(ctx, program, "--version")
	return find(`(\d+\.\d+\.\d+)`, text), err
}

// find returns what a pattern's one group matches first, if anything.
func find(pattern string, text []byte) string {
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return ""
}
