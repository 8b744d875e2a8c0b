import type { AuthenticationContext, Authenticator, NextAs } from '../../core/authenticator';
import type { Stage } from './chain';
import { withRequest, type Origins } from './hop';

/** Hands each request on its way to the wire to the first authenticator that matches it. */
export function authenticate(
  authenticators: readonly Authenticator[],
  origins: Origins,
  { baseOrigin, runAside }: Omit<AuthenticationContext, 'isOwnOrigin'>,
): Stage {
  return (hop, call, next) => {
    if (hop.trust === 'untrusted' || (hop.request.omits('authorization') && !call.authenticator))
      return next(hop, call);
    const { request } = hop;
    const isOwnOrigin = (url: Readonly<URL>): boolean =>
      origins.has(url) || (baseOrigin === undefined && url.origin === call.url.origin);
    const context = { baseOrigin, isOwnOrigin, runAside, control: call.control, isStreamed: !call.readAhead };
    const candidates = call.authenticator ? [call.authenticator] : authenticators;
    const authenticator = candidates.find((each) => each.matches(request, context));
    if (!authenticator) return next(hop, call);
    const send: NextAs = (changed, sender) => {
      const signed = changed.orContext(request.context);
      // Unlike an interceptor, an authenticator has said that its credentials are meant for this URL.
      const moved = signed.target.origin === request.target.origin ? hop : withRequest(hop, signed, origins);
      return next({ ...moved, request: signed, sender: typeof sender === 'function' ? sender : undefined }, call);
    };
    return authenticator.authenticate(request, send, context);
  };
}
