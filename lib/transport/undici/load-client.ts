import type { Client, Dispatcher } from 'undici';
import { HTTPSessionError, invalidConfig } from '../../../core/http-session-error';
import { groupLines } from './response-headers';

// undici 8 needs Node 22.
const INSTALL = 'npm install undici@7';

/**
 * The `Client` of the project's undici, taking handlers as undici 8 does. The version is checked here and not by a
 * peer range, which would stop the install of a project that has an old undici for some other use.
 */
export function loadClient(): typeof Client {
  const { version } = load(() => require('undici/package.json') as { version: string });
  const [major = 0, minor = 0] = version.split('.').map(Number);
  if (major < 5 || (major === 5 && minor < 28)) {
    const reason = `UndiciTransport needs undici 5.28 or later, but found ${version}. Upgrade it with: ${INSTALL}`;
    throw invalidConfig(reason);
  }
  const client = load(requireClient);
  if (major >= 8) return client;
  return class extends client {
    constructor(origin: string, options: Client.Options) {
      // Early releases ignore `servername`, but compare names only for https. They report each request's own `origin`.
      super(major < 7 ? origin.replace(/^https/, 'http') : origin, options);
    }

    override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
      return super.dispatch(options, new LegacyHandler(handler));
    }
  };
}

function load<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    const reason = `UndiciTransport could not load the undici package. Install it with: ${INSTALL}`;
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason, { cause });
  }
}

function requireClient(): typeof Client {
  try {
    // The package's main file takes far longer to load, and installs its own dispatcher under the global `fetch`.
    return require('undici/lib/dispatcher/client.js') as typeof Client;
  } catch {
    // That file is not part of undici's public interface, and early releases have it elsewhere.
    return (require('undici') as typeof import('undici')).Client;
  }
}

/** Our handler steers the socket itself, and never uses the controller. */
const NO_CONTROLLER = undefined as never;

/**
 * A handler in the form that undici 5 and 6 take. undici 7 takes both forms, but many of its releases give the newer
 * one headers that are decoded as UTF-8, and fail on one named "constructor".
 */
class LegacyHandler implements Dispatcher.DispatchHandler {
  readonly #handler: Dispatcher.DispatchHandler;

  constructor(handler: Dispatcher.DispatchHandler) {
    this.#handler = handler;
  }

  onConnect(): void {
    this.#handler.onRequestStart?.(NO_CONTROLLER, undefined);
  }

  onHeaders(status: number, lines: Buffer[], _resume: unknown, statusText: string): boolean {
    this.#handler.onResponseStart?.(NO_CONTROLLER, status, groupLines(lines), statusText);
    return true;
  }

  onData(chunk: Buffer): boolean {
    this.#handler.onResponseData?.(NO_CONTROLLER, chunk);
    return true;
  }

  onComplete(): void {
    this.#handler.onResponseEnd?.(NO_CONTROLLER, {});
  }

  onError(error: Error): void {
    this.#handler.onResponseError?.(NO_CONTROLLER, error);
  }
}
