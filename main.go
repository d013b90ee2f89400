// Remuda is an elastic key-value store for counting and aggregating event streams.
package main

import (
	"os"

	"github.com/remudadb/remuda/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
