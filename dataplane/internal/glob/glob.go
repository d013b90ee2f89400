// Package glob matches keys against the patterns of Redis 7.0's KEYS and SCAN.
package glob

// Match reports whether pattern matches all of key. A * matches any bytes, a ?
// one byte, and [a-z] or [^x] one byte in or outside a class; a backslash
// quotes the next byte. It takes at most len(pattern)·len(key) steps.
//
// No pattern is invalid. As in Redis, an unclosed class ends with the pattern,
// a range may run backwards or end in ], a final backslash stands for itself,
// and only "" and "*" match the empty key. Ranges compare unsigned bytes;
// Redis leaves that to the platform's char.
func Match(pattern, key []byte) bool {
	if len(key) == 0 {
		return len(pattern) == 0 || string(pattern) == "*"
	}
	// Every other element takes exactly one byte, so whatever an earlier star
	// could absorb the latest can too: only that one is ever retried.
	p, afterStar, starEnd := 0, -1, 0
	for k := 0; k < len(key); {
		if p < len(pattern) {
			if pattern[p] == '*' {
				if p++; p == len(pattern) {
					return true
				}
				afterStar, starEnd = p, k
				continue
			}
			if width, ok := matchElement(pattern[p:], key[k]); ok {
				p, k = p+width, k+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		p, k = afterStar, starEnd
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchElement matches c against the pattern's first element, and returns its width.
func matchElement(pattern []byte, c byte) (width int, ok bool) {
	switch first := pattern[0]; {
	case first == '?':
		return 1, true
	case first == '[':
		return matchClass(pattern, c)
	case first == '\\' && len(pattern) > 1:
		return 2, pattern[1] == c
	default:
		return 1, first == c
	}
}

func matchClass(pattern []byte, c byte) (width int, ok bool) {
	rest := pattern[1:]
	negated := len(rest) > 0 && rest[0] == '^'
	if negated {
		rest = rest[1:]
	}
	found := false
	for len(rest) > 0 && rest[0] != ']' {
		low, high, n := rest[0], rest[0], 1
		if rest[0] == '\\' && len(rest) >= 2 {
			low, high, n = rest[1], rest[1], 2
		} else if len(rest) >= 3 && rest[1] == '-' {
			low, high, n = min(rest[0], rest[2]), max(rest[0], rest[2]), 3
		}
		found = found || low <= c && c <= high
		rest = rest[n:]
	}
	return len(pattern) - max(0, len(rest)-1), found != negated
}
