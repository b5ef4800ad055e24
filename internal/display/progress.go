package display

import (
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"
)

// Progress shows a stage's bytes, rate and time left: as one line that is
// redrawn on a terminal, and as rare lines elsewhere. Quick work shows nothing.
type Progress struct {
	Out io.Writer
	// Columns is the terminal's width, or 0 if Out is not one.
	Columns int
	// Now is the clock.
	Now func() time.Time

	stage          string
	started, shown time.Time
	drawn          int // the characters of the line on the terminal
}

const (
	redrawInterval = 150 * time.Millisecond
	lineInterval   = 10 * time.Second
	barWidth       = 24
)

// Update takes the state of the work. The stage may hold a file's name, and so
// passes through Text. Calls must not overlap.
func (p *Progress) Update(stage string, done, total int64) {
	now := p.Now()
	if p.shown.IsZero() {
		p.shown = now
	}
	if stage != p.stage {
		p.stage, p.started = stage, now
	}
	interval := lineInterval
	if p.Columns > 0 {
		interval = redrawInterval
	}
	elapsed := now.Sub(p.started).Seconds()
	if now.Sub(p.shown) < interval || done == 0 || elapsed <= 0 {
		return
	}
	p.shown = now
	rate := float64(done) / elapsed
	left := time.Duration(float64(total-done) / rate * float64(time.Second)).Round(time.Second)
	figures := fmt.Sprintf("%s of %s, %s/s, %s left", Bytes(done), Bytes(total), Bytes(int64(rate)), left)
	if p.Columns == 0 {
		fmt.Fprintf(p.Out, "%s: %s\n", Text(stage), figures)
		return
	}
	filled := int(barWidth * float64(done) / float64(total))
	line := []rune(fmt.Sprintf("%-11s [%-*s] %s", Text(stage), barWidth, strings.Repeat("=", filled), figures))
	p.draw(string(line[:min(len(line), p.Columns-1)]))
}

func (p *Progress) draw(line string) {
	fmt.Fprintf(p.Out, "\r%-*s\r", p.drawn, line)
	p.drawn = utf8.RuneCountInString(line)
}

// Clear removes the bar, if one is drawn.
func (p *Progress) Clear() {
	if p.drawn > 0 {
		p.draw("")
	}
}
