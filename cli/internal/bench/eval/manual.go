package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// manual is a directory that holds the page and its plots.
type manual string

const docs manual = "docs"

const plotsDir = "plots"

func (m manual) page() string { return filepath.Join(string(m), "performance.md") }

// prepare starts another directory with the project's page, and finds a missing section before anything has run.
func (m manual) prepare(chosen []experiment) error {
	page, err := os.ReadFile(m.page())
	if errors.Is(err, fs.ErrNotExist) {
		if page, err = os.ReadFile(docs.page()); err != nil {
			return fmt.Errorf("%w; run this from the top of the repository", err)
		}
		err = errors.Join(os.MkdirAll(string(m), 0o755), os.WriteFile(m.page(), page, 0o644))
	}
	for _, x := range chosen {
		if err == nil {
			_, err = rewrite(string(page), x.name, "")
		}
	}
	return err
}

// publish reads the page afresh, so it keeps what was edited during the run.
func (m manual) publish(s *section) error {
	old, err := os.ReadFile(m.page())
	if err != nil {
		return err
	}
	page, err := rewrite(string(old), s.name, strings.Join(s.blocks, "\n\n"))
	if err != nil {
		return err
	}
	dir := filepath.Join(string(m), plotsDir)
	err = os.MkdirAll(dir, 0o755)
	for file, svg := range s.plots {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, file), svg, 0o644))
	}
	if err != nil {
		return err
	}
	return os.WriteFile(m.page(), []byte(page), 0o644)
}

// rewrite replaces what lies between a section's two markers.
func rewrite(page, name, body string) (string, error) {
	begin, end := "<!-- eval "+name+" -->\n", "<!-- end "+name+" -->\n"
	before, rest, _ := strings.Cut(page, begin)
	_, after, found := strings.Cut(rest, end)
	if !found || strings.Count(page, begin) > 1 {
		return "", fmt.Errorf("the page must have the line %q once, and then %q", strings.TrimSpace(begin), strings.TrimSpace(end))
	}
	return before + begin + "\n" + body + "\n\n" + end + after, nil
}
