package object

// body is what a write stores.
type body struct {
	chunks [][]byte
	size   int64
}

func chunked(chunks [][]byte) body {
	b := body{chunks: chunks}
	for _, chunk := range chunks {
		b.size += int64(len(chunk))
	}
	return b
}

// each passes the body's chunks to use, in order.
func (b body) each(use func(piece []byte) error) error {
	for _, chunk := range b.chunks {
		if err := use(chunk); err != nil {
			return err
		}
	}
	return nil
}

// startsWith reports whether chunks begin with data, and returns what follows.
// It changes the slice chunks, but not the bytes.
func startsWith(chunks [][]byte, data []byte) (rest [][]byte, ok bool) {
	for len(data) > 0 && len(chunks) > 0 {
		n := min(len(data), len(chunks[0]))
		if string(data[:n]) != string(chunks[0][:n]) {
			return nil, false
		}
		if data, chunks[0] = data[n:], chunks[0][n:]; len(chunks[0]) == 0 {
			chunks = chunks[1:]
		}
	}
	return chunks, len(data) == 0
}
