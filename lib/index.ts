// The public surface. Whatever is named here stays in every later release.

/// <reference types="node" preserve="true" />

export { HTTPSessionManager } from './session/http-session-manager';
export { URLSessionManager, type CloseOptions } from './session/url-session-manager';
export type { HTTPSessionOptions, URLSessionOptions } from './session/session-options';
export type { SessionDefaults } from './task/settings';
export type { CallOptions, RequestOptions, SchemaCallOptions, TaskOptions } from './task/call-options';
export { SessionTask } from './task/session-task';
export type { TaskState } from './task/session-task';
export type { TaskScope } from './task/session-task';
export type { TaskFilter } from './queue/task-queue';
export type { TaskCallbacks, TaskFailure } from './task/callbacks';
export type { BatchItem, BatchOptions, BatchResults } from './queue/batch';
export type { ArchiveOptions } from './archive/session-archive';
export type { SessionArchive } from './archive/session-archive';
export type { SessionDelegate } from './task/callbacks';
export type { SessionEvents } from './task/callbacks';
export type { FailedAttempt, RetryPolicy } from './pipeline/retry';
export type { RateLimiter, RateLimitOptions } from './rate-limit/rate-limiter';
export type { TaskQueue } from './queue/task-queue';
export type { RedirectPolicy } from './pipeline/redirect';
export type { CookieJar } from './pipeline/cookies';
export type { Timeouts } from './exchange/timeouts';
export type { StreamOptions } from './streaming/stream-call';
export type { StreamSource } from './streaming/read-lines';
export { readNDJSON, type NDJSONOptions } from './streaming/read-ndjson';
export {
  readServerSentEvents,
  type ServerSentEvent,
  type ServerSentEventOptions,
} from './streaming/read-server-sent-events';
export { subscribeToEvents } from './session/subscribe-to-events';
export type { SubscriptionOptions } from './streaming/subscription';
export { createFetch, type FetchOptions } from './fetch/create-fetch';
export type { PollOptions } from './polling/poll';
export type { NextPage, PaginateOptions } from './pagination/paginate';
export type { DownloadChecksum } from './download/checksum';
export type { DownloadOptions } from './download/download-call';
export type { CachePolicy } from './pipeline/hop';
export type { CacheRules } from './cache/cache-rules';
export type { CacheStore } from './cache/cache-store';
export { FileCache, type FileCacheOptions } from './cache/file-cache';
export { MemoryCache, type MemoryCacheOptions } from './cache/memory-cache';
export { AxiosTransport, type AxiosTransportOptions } from './transport/axios/axios-transport';
export type { ConnectionOptions } from '../core/net/connection';
export type { Transport, TransportContext } from './transport/transport';

export {
  HTTPRequestSerializer,
  MultipartRequestSerializer,
  type HTTPRequestSerializerOptions,
} from '../serializers/request/http-request-serializer';
export type { ArrayFormat } from '../serializers/request/parameters/form-encoding';
export type { RequestParameters } from '../serializers/request/parameters/request-parameters';
export { JSONRequestSerializer } from '../serializers/request/json-request-serializer';
export { PropertyListRequestSerializer } from '../serializers/request/property-list-request-serializer';
export type { MultipartForm } from '../serializers/request/multipart/multipart-form';
export { FilePart, type PartOptions } from '../serializers/request/multipart/file-part';

export {
  HTTPResponseSerializer,
  type HTTPResponseSerializerOptions,
} from '../serializers/response/http-response-serializer';
export {
  JSONResponseSerializer,
  type JSONResponseSerializerOptions,
} from '../serializers/response/json-response-serializer';
export {
  TextResponseSerializer,
  type TextResponseSerializerOptions,
} from '../serializers/response/text-response-serializer';
export {
  XMLResponseSerializer,
  type XMLResponseSerializerOptions,
} from '../serializers/response/xml-response-serializer';
export { PropertyListResponseSerializer } from '../serializers/response/property-list-response-serializer';
export {
  WorkerResponseSerializer,
  type WorkerResponseSerializerOptions,
} from '../serializers/response/worker-response-serializer';
export { CompoundResponseSerializer } from '../serializers/response/compound-response-serializer';

export { ReachabilityManager } from '../reachability/reachability-manager';
export type { ReachabilityStatus } from '../reachability/check-loop';
export type { HostReachabilityOptions } from '../reachability/host-probe';
export type { ConnectionType } from '../reachability/network-interfaces';

export { SecurityPolicy, type SecurityPolicyOptions } from '../security/trust/security-policy';
export type { ServerTrust } from '../security/trust/server-trust';
export type { PinningMode } from '../security/trust/pin-set';
export type { CertificateInput } from '../security/trust/read-certificates';
export type { ClientCertificate } from '../security/trust/secure-context';

export type { AuthenticationContext, Authenticator } from '../core/authenticator';
export type { Credential } from '../core/http/credential';
export { CredentialStorage, type ProtectionSpace } from '../security/challenges/credential-storage';
export type { CredentialStore } from '../security/stores/credential-store';
export { MemoryCredentialStore } from '../security/stores/memory-credential-store';
export { OAuth2Authenticator } from '../security/oauth2/oauth2-authenticator';
export type { OAuth2AuthenticatorOptions, OAuth2TokenRequest } from '../security/oauth2/oauth2-options';
export type { OAuth2Token } from '../security/oauth2/oauth2-token';
export { signInWithBrowser, type BrowserSignInOptions } from './sign-in/browser';
export { signInWithDevice, type DevicePrompt, type DeviceSignInOptions } from './sign-in/device';
export {
  finishSignIn,
  startSignIn,
  type FinishSignInOptions,
  type PendingSignIn,
  type StartSignInOptions,
} from './sign-in/authorization-code';
export { FileCredentialStore } from '../security/stores/file-credential-store';

export { OAuth1SessionManager } from './session/oauth1-session-manager';
export type { OAuth1AccessTokenOptions, OAuth1RequestTokenOptions } from './oauth1/token-call';
export type { OAuth1SessionOptions } from './session/oauth1-session-manager';
export { OAuth1Authenticator, type OAuth1AuthenticatorOptions } from '../security/oauth1/oauth1-authenticator';
export { OAuth1Token, type OAuth1TokenInit } from '../security/oauth1/oauth1-token';
export type { OAuth1SignatureMethod } from '../security/oauth1/signer';

export {
  HTTPRequest,
  type HTTPRequestChanges,
  type HTTPRequestInit,
  type RequestContext,
} from '../core/http/http-request';
export type { CurlOptions } from '../core/http/curl-command';
export type { HTTPResponse } from '../core/http/http-response';
export { RawResponse, type RawResponseInit } from '../core/http/raw-response';
export type { ResponseHead } from '../core/http/http-response';
export {
  HTTPSessionError,
  type HTTPSessionErrorCode,
  type HTTPSessionErrorDetails,
  type TimeoutPhase,
} from '../core/http-session-error';
export type { BodyInput } from '../core/body/to-request-body';
export type { OpenedBody, RequestBody } from '../core/body/request-body';
export type { ByteStream, ByteStreamFactory } from '../core/body/stream-body';
export type { HeadersInput, HeaderValue, RequestHeaders, ResponseHeaders } from '../core/http/headers';
export type { Interceptor, Next } from '../core/interceptor';
export type { Progress, ProgressHandler } from '../core/progress';
export type { TaskMetrics } from '../core/task-metrics';
export { path } from '../core/url/path';
export type { ParsedQuery } from '../core/url/query';
export { type QueryDuplicates, type QueryOptions, type QueryParameters } from '../core/url/query-pairs';
