package lvm

import (
	"strconv"
	"strings"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	maxNesting = 8
	maxTokens  = 1 << 21 // Each takes up to 90 bytes.
)

var errSyntax = volume.Damaged("its LVM metadata cannot be parsed")

// section is a "name { ... }" of LVM's text format. Every value is a list of
// words, with a single one for a number or a string.
type section struct {
	name     string
	values   map[string][]string
	sections []*section
}

func (s *section) text(key string) string {
	if words := s.values[key]; len(words) == 1 {
		return words[0]
	}
	return ""
}

// number returns -1 unless the value is a number that is safe to compute with.
func (s *section) number(key string) int64 { return number(s.text(key)) }

func number(word string) int64 {
	n, err := strconv.ParseUint(word, 10, 48)
	if err != nil {
		return -1
	}
	return int64(n)
}

// within returns the sections inside the named one.
func (s *section) within(name string) []*section {
	for _, child := range s.sections {
		if child.name == name {
			return child.sections
		}
	}
	return nil
}

type token struct {
	mark byte // punctuation, 'w' for a word or a string, 0 at the end, '!' past maxTokens
	word string
}

type parser struct {
	rest   string
	tokens int
}

func parseText(text string) (*section, error) {
	p := parser{rest: strings.TrimRight(text, "\x00")}
	return p.section("", 0)
}

func (p *parser) next() token {
	if p.tokens++; p.tokens > maxTokens {
		return token{mark: '!'}
	}
	for p.rest = strings.TrimLeft(p.rest, " \t\r\n"); strings.HasPrefix(p.rest, "#"); p.rest = strings.TrimLeft(p.rest, " \t\r\n") {
		_, p.rest, _ = strings.Cut(p.rest, "\n")
	}
	if p.rest == "" {
		return token{}
	}
	text := p.rest
	if text[0] == '"' {
		return p.quoted()
	}
	end := strings.IndexAny(text, "{}[]=,\"# \t\r\n")
	switch {
	case end == 0:
		p.rest = text[1:]
		return token{mark: text[0]}
	case end < 0:
		end = len(text)
	}
	p.rest = text[end:]
	return token{'w', text[:end]}
}

// quoted leaves escapes as they are, since no name or identifier has any.
func (p *parser) quoted() token {
	text := p.rest
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			p.rest = text[i+1:]
			return token{'w', text[1:i]}
		}
	}
	p.rest = ""
	return token{mark: '"'}
}

func (p *parser) section(name string, depth int) (*section, error) {
	s := &section{name: name, values: map[string][]string{}}
	for {
		key := p.next()
		if depth == 0 && key.mark == 0 || depth > 0 && key.mark == '}' {
			return s, nil
		}
		switch mark := p.next().mark; {
		case key.mark == 'w' && mark == '{' && depth < maxNesting:
			child, err := p.section(key.word, depth+1)
			if err != nil {
				return nil, err
			}
			s.sections = append(s.sections, child)
		case key.mark == 'w' && mark == '=':
			words, err := p.value()
			if err != nil {
				return nil, err
			}
			s.values[key.word] = words
		default:
			return nil, errSyntax
		}
	}
}

func (p *parser) value() ([]string, error) {
	t := p.next()
	if t.mark == 'w' {
		return []string{t.word}, nil
	}
	if t.mark != '[' {
		return nil, errSyntax
	}
	var words []string
	for t = p.next(); t.mark == 'w' || t.mark == ','; t = p.next() {
		if t.mark == 'w' {
			words = append(words, t.word)
		}
	}
	if t.mark != ']' {
		return nil, errSyntax
	}
	return words, nil
}
