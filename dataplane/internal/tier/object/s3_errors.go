package object

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// statusOf returns the HTTP status behind err, or 0 if no reply came.
func statusOf(err error) int {
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && reply.Response != nil && reply.Response.Response != nil {
		return reply.HTTPStatusCode()
	}
	return 0
}

// codeOf returns S3's name for err, if it has one.
func codeOf(err error) string {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		return refusal.ErrorCode()
	}
	return ""
}

// explain puts the SDK's error in a user's terms, and marks it if it is transient.
func (b *bucket) explain(err error) error {
	if err == nil {
		return nil
	}
	status, code := statusOf(err), codeOf(err)
	if refusal, ok := errors.AsType[smithy.APIError](err); ok && status != 0 {
		err = fmt.Errorf("HTTP %d %s: %s", status, code, refusal.ErrorMessage())
	} else if send, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
		if errors.As(send, new(*tls.CertificateVerificationError)) || errors.Is(send, http.ErrSchemeMismatch) {
			return send.Err
		}
		return transientError{send.Err}
	}
	switch {
	case code == "NoSuchBucket":
		return fmt.Errorf("the bucket %q does not exist: %w", b.name, err)
	case status == http.StatusMovedPermanently, code == "AuthorizationHeaderMalformed":
		return fmt.Errorf("the bucket may be in another region, so check AWS_REGION: %w", err)
	case status == http.StatusForbidden, status == http.StatusUnauthorized,
		code == "XAdminUserNotFound": // versitygw's 404 for an unknown key
		return fmt.Errorf("access is denied, so check the AWS credentials and their permissions: %w", err)
	case status == http.StatusNotImplemented:
		return fmt.Errorf("the server lacks a feature that is needed, such as create-if-absent: %w", err)
	case status >= 500, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout,
		// Without its body, even a 404 does not say what is missing.
		status/100 == 2, errors.As(err, new(*smithy.DeserializationError)),
		code == "ConditionalRequestConflict", code == "OperationAborted", code == "RequestTimeout", code == "IncompleteBody":
		return transientError{err}
	}
	return err
}
