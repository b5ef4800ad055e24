package shell_test

import (
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/shell"
	"ovc.example/ovc/internal/testenv"
)

func TestAShellReadsTheWordsBack(t *testing.T) {
	t.Chdir(t.TempDir())
	words := []string{"", "it's", "''", "é ü", "\xff", "{a,b}", "[a]", "$HOME", "~/a"}
	for c := range rune(127) {
		s := string(c + 1)
		words = append(words, s, s+"a", "a"+s, "a"+s+"b")
	}
	out := testenv.Run(t, "sh", "-c", shell.Line(append([]string{"printf", `%s\0`}, words...)))
	if got := strings.Split(out, "\x00"); !slices.Equal(got[:len(got)-1], words) {
		t.Errorf("the shell read %q", got)
	}
}

func TestUsualWordsStayPlain(t *testing.T) {
	words := []string{"ovc", "--base", "vms/café-1.0_a.img", "https://example.com:8080/a%20b", "driver=qcow2,size=1"}
	if got := shell.Line(words); got != strings.Join(words, " ") {
		t.Errorf("got %s", got)
	}
}
