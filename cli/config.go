package cli

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/BurntSushi/toml"
	"github.com/urfave/cli/v2"
)

const configFlagName = "config"

// bindConfig gives a command --config. The file fills in the flags that neither
// the command line nor the environment has set.
func bindConfig(command *cli.Command) {
	command.Flags = append(command.Flags, &cli.StringFlag{Name: configFlagName, Usage: "a TOML `FILE` with values for flags"})
	action := command.Action
	command.Action = func(c *cli.Context) error {
		path := c.String(configFlagName)
		if path == "" {
			return action(c)
		}
		taken, err := applyConfig(c, path)
		if err != nil {
			return usagef("--config %s: %w", path, err)
		}
		if err = action(c); errors.As(err, new(usageError)) {
			// The mistake may be in a flag that the user did not type.
			words := strings.FieldsFunc(err.Error(), func(r rune) bool { return strings.ContainsRune(" ,:;", r) })
			if i := slices.IndexFunc(taken, func(name string) bool { return slices.Contains(words, "--"+name) }); i >= 0 {
				return fmt.Errorf("%w (%s sets %s)", err, path, taken[i])
			}
		}
		return err
	}
}

// applyConfig returns the names of the flags that it has set.
func applyConfig(c *cli.Context, path string) (taken []string, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, cmp.Or(errors.Unwrap(err), err) // the caller names the path
	}
	var table map[string]any
	if err := toml.Unmarshal(text, &table); err != nil {
		return nil, err
	}
	if err := checkTable(table, "", nil, c.App.Commands); err != nil {
		return nil, err
	}
	values := map[string]any{}
	for _, name := range append(strings.Fields(c.Command.HelpName)[1:], "") {
		for key, value := range table {
			if _, isTable := value.(map[string]any); !isTable {
				values[key] = value // over that of the table around it
			}
		}
		table, _ = table[name].(map[string]any)
	}
	for _, flag := range c.Command.Flags {
		name := flag.Names()[0]
		value, ok := values[name]
		if !ok || c.IsSet(name) {
			continue
		}
		text, err := flagText(flag, value)
		if err == nil {
			err = c.Set(name, text)
		}
		if err != nil {
			return nil, fmt.Errorf("key %q, for %s: %w", name, c.Command.HelpName, err)
		}
		taken = append(taken, name)
	}
	return taken, nil
}

// checkTable checks keys meant for other commands too, so that a mistake shows
// at the file's first use. A key serves any command at or below its table.
func checkTable(table map[string]any, prefix string, own []cli.Flag, below []*cli.Command) error {
	flags := slices.Concat(own, allFlags(below))
	for _, key := range slices.Sorted(maps.Keys(table)) {
		inner, isTable := table[key].(map[string]any)
		if !isTable {
			if err := checkKey(flags, key, table[key]); err != nil {
				return fmt.Errorf("key %q: %w", prefix+key, err)
			}
			continue
		}
		command := commandNamed(below, key)
		if command == nil {
			return fmt.Errorf("table [%s]: there is no such command", prefix+key)
		}
		if err := checkTable(inner, prefix+key+".", command.Flags, command.Subcommands); err != nil {
			return err
		}
	}
	return nil
}

func checkKey(flags []cli.Flag, key string, value any) error {
	if key == configFlagName {
		return errors.New("one file can't name another")
	}
	err := errors.New("there is no such flag")
	for _, flag := range flags {
		switch name := flag.Names()[0]; name {
		case key:
			if _, err = flagText(flag, value); err == nil {
				return nil
			}
		case strings.ToLower(strings.ReplaceAll(strings.TrimLeft(key, "-"), "_", "-")):
			return fmt.Errorf("there is no such flag; write %s", name)
		}
	}
	return err
}

// flagText spells a value as the command line would, if its type suits the flag.
func flagText(flag cli.Flag, value any) (string, error) {
	text, fits := value.(string)
	want := "text in quotes, or a list of such"
	whole, isWhole := value.(int64)
	switch flag.(type) {
	case *cli.BoolFlag:
		_, fits = value.(bool)
		want = "true or false"
	case *cli.IntFlag, *cli.Int64Flag:
		fits, want = isWhole, "a whole number"
	case *cli.UintFlag, *cli.Uint64Flag:
		fits, want = isWhole && whole >= 0, "a whole number from 0 up"
	case *cli.Float64Flag:
		_, fits = value.(float64)
		fits, want = fits || isWhole, "a number"
	case *cli.DurationFlag:
		_, err := time.ParseDuration(text)
		fits, want = err == nil, `a time in quotes, such as "30s"`
	default:
		if list, isList := value.([]any); isList {
			value, fits = joinTexts(list)
		}
	}
	if !fits {
		return "", errors.New("the value must be " + want)
	}
	return fmt.Sprint(value), nil
}

func joinTexts(list []any) (string, bool) {
	texts := make([]string, len(list))
	for i, item := range list {
		var ok bool
		if texts[i], ok = item.(string); !ok {
			return "", false
		}
	}
	return strings.Join(texts, ","), true
}
