package rows

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/zstd"
)

const (
	gzipMagic = "\x1f\x8b"
	zstdMagic = "\x28\xb5\x2f\xfd"
	// zstdSkippable is how the frame starts that pzstd puts first.
	zstdSkippable = "\x50\x2a\x4d\x18"
	// maxZstdWindow is what zstd itself reads without being told to take more memory.
	maxZstdWindow = 128 << 20
)

// decompress unpacks an input that starts with head, if that marks it as packed.
func decompress(input io.Reader, head string) (plain io.Reader, packed bool, err error) {
	switch {
	case strings.HasPrefix(head, gzipMagic):
		plain, err = gzip.NewReader(input)
		return unpacking{plain}, true, explainUnpacking(err)
	case head == zstdMagic, head == zstdSkippable:
		// Without concurrency it starts no goroutine, and so needs no closing.
		plain, err = zstd.NewReader(input, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		return unpacking{plain}, true, err
	}
	return input, false, nil
}

type unpacking struct{ plain io.Reader }

func (u unpacking) Read(p []byte) (int, error) {
	n, err := u.plain.Read(p)
	return n, explainUnpacking(err)
}

func explainUnpacking(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the compressed input is cut short: %w", err)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("the input needs a zstd window over the limit of %d MiB: pipe it through zstd -dc --long=31", maxZstdWindow>>20)
	}
	return err
}
