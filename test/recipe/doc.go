// Package recipe holds the tests that run the commands of the README and of the
// manual's recipes, and that follow their links.
package recipe
