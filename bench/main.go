// Bench measures ovc beside other tools on real Debian VMs and prints Markdown tables.
//
//	go run ./bench [flags] [suite...]
//
// It needs Debian 12, and root to build the VMs. They are kept in
// $OVC_BENCH_CACHE, or else ovc-bench in the user's cache folder; delete a VM's
// folder there to have it built again.
//
// A suite is a file that declares a suite value and any flags of its own, and a
// line in suites.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
)

// suite is one named part of the benchmark.
type suite struct {
	name, about string
	onRequest   bool // runs only when named
	run         func(context.Context, *lab) error
}

var suites = []suite{
	vmsSuite, peersSuite, sizeSuite, stagesSuite, techniquesSuite, synthSuite, earlySuite, nbdSuite, scaleSuite,
	chainSuite, commitsSuite, swarmSuite, librarySuite, libraryScaleSuite,
}

func (s suite) String() string { return s.name }

// tablePerWorkload makes the run of a suite that prints a table for each chosen workload.
func tablePerWorkload(measure func(*lab, context.Context, workload) (*table, error)) func(context.Context, *lab) error {
	return func(ctx context.Context, l *lab) error {
		for _, w := range *chosenWorkloads {
			t, err := measure(l, ctx, w)
			if err != nil {
				return fmt.Errorf("%s: %w", w, err)
			}
			fmt.Println(t)
		}
		return nil
	}
}

func main() {
	log.SetFlags(log.Ltime)
	flag.Usage = usage
	flag.Parse()
	chosen, err := pick(suites, flag.Args())
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err, "(flags go before suites)")
		os.Exit(2)
	}
	if flag.NArg() == 0 {
		chosen = slices.DeleteFunc(chosen, func(s suite) bool { return s.onRequest })
	}
	if err := runSuites(chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func runSuites(chosen []suite) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	l, err := openLab()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.close()) }()
	for _, s := range chosen {
		if err := s.run(ctx, l); err != nil {
			return fmt.Errorf("%s: %w", s, err)
		}
	}
	return nil
}

func usage() {
	fmt.Fprint(os.Stderr, "usage: go run ./bench [flags] [suite...]\n\nSuites (* runs when none is named):\n")
	for _, s := range suites {
		mark := "*"
		if s.onRequest {
			mark = " "
		}
		fmt.Fprintf(os.Stderr, "%s %-10s %s\n", mark, s, s.about)
	}
	fmt.Fprint(os.Stderr, "\nFlags:\n")
	flag.PrintDefaults()
}

// pick returns the named items in the order given, or all if there are no names.
func pick[T fmt.Stringer](all []T, names []string) ([]T, error) {
	if len(names) == 0 {
		return slices.Clone(all), nil
	}
	var picked []T
	for _, name := range names {
		i := slices.IndexFunc(all, func(item T) bool { return item.String() == name })
		if i < 0 {
			return nil, fmt.Errorf("%q is not one of %v", name, all)
		}
		picked = append(picked, all[i])
	}
	return picked, nil
}

// listFlag declares a flag that picks from all by comma-separated names, or "none".
func listFlag[T fmt.Stringer](name, about string, all []T) *[]T {
	picked := all
	flag.Func(name, fmt.Sprintf("%s: a comma-separated `list` from %v, or none (default all)", about, all), func(value string) (err error) {
		if picked = nil; value != "none" {
			picked, err = pick(all, strings.Split(value, ","))
		}
		return err
	})
	return &picked
}
