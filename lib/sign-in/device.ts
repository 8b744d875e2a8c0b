import { aFunction, aSignal, aURL, isRecord, type Rules } from '../../core/check-options';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import { retryAfter } from '../../core/http/headers';
import type { RawResponse } from '../../core/http/raw-response';
import { isHTTP, resolveURL } from '../../core/url/resolve-url';
import { tryURL } from '../../core/web-classes';
import type { OAuth2Authenticator } from '../../security/oauth2/oauth2-authenticator';
import { isTokenText, type OAuth2Token, type Refusal } from '../../security/oauth2/oauth2-token';
import { decode, PASSING_FAULTS, responseError } from '../../security/oauth2/token-response';
import type { URLSessionManager } from '../session/url-session-manager';
import { checkSignInOptions, clientOf, runSignIn, tellUser, type SignIn } from './sign-in';

/** What to show the user. */
export interface DevicePrompt {
  /** The code that they enter. */
  readonly userCode: string;
  /** The page that they enter it on. */
  readonly verificationURL: string;
  /** The same page with the code filled in, as for a QR code, if the provider has one. */
  readonly verificationURLComplete: string | undefined;
  readonly expiresAt: Date;
}

export interface DeviceSignInOptions {
  /** The provider's device authorization endpoint. */
  deviceAuthorizationURL: string | URL;
  /** Shows the code and the URL to the user. It is not waited for, but if it fails, so does the sign-in. */
  onPrompt: (prompt: DevicePrompt) => unknown;
  /** Cancels the sign-in. Default: none, so it lasts until the code expires. */
  signal?: AbortSignal | undefined;
}

const RULES: Rules<DeviceSignInOptions> = { deviceAuthorizationURL: aURL, onPrompt: aFunction, signal: aSignal };

// In milliseconds. The first two are those of RFC 8628 §3.5.
const DEFAULT_INTERVAL = 5000;
const SLOW_DOWN = 5000;
const SHORTEST_INTERVAL = 100;
const LONGEST_BACKOFF = 60_000;
const DEFAULT_LIFETIME = 900_000;

interface DeviceCode {
  readonly code: string;
  readonly interval: number;
  readonly expiresAt: number;
}

/**
 * Signs a user in with a code that they enter on another device (RFC 8628). It resolves to the token, which `oauth` now
 * uses and has stored.
 *
 * Polling obeys the provider's `interval`, `slow_down` and Retry-After. After a network error, a 5xx or a
 * 429, the wait doubles, up to a minute. If the provider refuses, its `error` is in the error's `response.data`.
 *
 * @example await signInWithDevice(api, oauth, { deviceAuthorizationURL, onPrompt: console.log });
 */
export async function signInWithDevice(
  manager: URLSessionManager,
  oauth: OAuth2Authenticator,
  options: DeviceSignInOptions,
): Promise<OAuth2Token> {
  const { clientId, scope } = clientOf(oauth);
  const { onPrompt, signal, ...given } = checkSignInOptions(options, RULES, 'deviceAuthorizationURL', 'onPrompt');
  const url = resolveURL(given.deviceAuthorizationURL, undefined, 'ERR_INVALID_CONFIG');
  return runSignIn(manager, oauth, signal, async (signIn) => {
    const [device, prompt] = await readDeviceCode(await signIn.post(url, { client_id: clientId, scope }));
    tellUser(signIn, onPrompt, prompt);
    return pollForToken(signIn, device);
  });
}

async function readDeviceCode(response: RawResponse): Promise<[DeviceCode, DevicePrompt]> {
  const data = decode(await response.bytes(), response.headers['content-type']);
  const fields = isRecord(data) ? data : {};
  const failure = (problem: string): HTTPSessionError =>
    responseError(response, fields, problem, undefined, 'device authorization');
  // GitHub sends its errors with a 200.
  if (response.status >= 400 || fields.error) throw failure('');
  if (response.status >= 300) throw failure(', a redirect, which is not followed');
  const { device_code: code, user_code: given } = fields;
  const userCode = typeof given === 'number' ? String(given) : given;
  // Google's name for it is from a draft.
  const verificationURL = webPage(fields.verification_uri ?? fields.verification_url);
  if (!isTokenText(code)) throw failure(', but no usable device_code');
  // The program will print one and may open the other, so neither may hold a terminal's commands or name a file.
  if (typeof userCode !== 'string' || !/^\P{C}+$/u.test(userCode)) throw failure(', but no usable user_code');
  if (!verificationURL) throw failure(', but no http or https verification_uri');
  const interval = Math.max(milliseconds(fields.interval) ?? DEFAULT_INTERVAL, SHORTEST_INTERVAL);
  const expiresAt = Date.now() + (milliseconds(fields.expires_in) || DEFAULT_LIFETIME);
  const verificationURLComplete = webPage(fields.verification_uri_complete);
  return [
    { code, interval, expiresAt },
    { userCode, verificationURL, verificationURLComplete, expiresAt: new Date(expiresAt) },
  ];
}

async function pollForToken(signIn: SignIn, { code, interval, expiresAt }: DeviceCode): Promise<OAuth2Token> {
  let outage: unknown;
  for (let delay = interval; ;) {
    const left = expiresAt - Date.now();
    await signIn.waiting.sleep(Math.max(Math.min(delay, left), 0));
    if (delay >= left || Date.now() >= expiresAt) {
      const when = outage ? 'while the provider was failing' : 'before the user had entered it';
      const reason = `the code expired ${when} (expired_token). Start the sign-in again.`;
      throw new HTTPSessionError('ERR_AUTH', reason, { cause: outage });
    }
    try {
      return await signIn.redeem({ grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: code });
    } catch (error) {
      if (!(error instanceof HTTPSessionError)) throw error;
      const said = (error.response?.data as Refusal['data'] | undefined)?.error;
      outage = said === 'authorization_pending' || said === 'slow_down' ? undefined : error;
      if (outage && !mayPass(error, said)) throw error;
      if (said === 'slow_down') interval += SLOW_DOWN;
      const backoff = outage ? Math.min(delay * 2, LONGEST_BACKOFF) : 0;
      delay = Math.max(interval, backoff, retryAfter(error.response?.headers ?? {}) ?? 0);
    }
  }
}

function mayPass(error: HTTPSessionError, said = ''): boolean {
  const { couldNotConnect, response: { status = 0 } = {} } = error;
  const isBusy = status >= 500 || status === 429 || status === 408 || PASSING_FAULTS.includes(said);
  return isBusy || couldNotConnect || hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT');
}

/** A form's numbers come as text. */
function milliseconds(seconds: unknown): number | undefined {
  return /^\d{1,9}(?:\.\d+)?$/.test(String(seconds)) ? Number(seconds) * 1000 : undefined;
}

function webPage(text: unknown): string | undefined {
  const url = typeof text === 'string' ? tryURL(text) : undefined;
  return url && isHTTP(url) ? url.href : undefined;
}
