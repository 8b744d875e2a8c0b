import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import type { Interceptor } from '../../core/interceptor';
import { isMisdirected } from './redirect';

/** Hands each attempt and each hop to the first authenticator that matches it. */
export function authenticate(authenticators: readonly Authenticator[], context: AuthenticationContext): Interceptor {
  return (request, next) => {
    if (isMisdirected(request)) return next(request);
    const authenticator = authenticators.find((each) => each.matches(request, context));
    return authenticator ? authenticator.authenticate(request, next, context) : next(request);
  };
}
