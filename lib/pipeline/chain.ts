import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { RawResponse } from '../../core/http/raw-response';
import type { Interceptor, Next } from '../../core/interceptor';
import { decompress } from '../compression/decompression';
import type { Call } from './call';
import { waitForConnectivity } from './connectivity';
import { exchangeCookies } from './cookies';
import { followRedirects } from './redirect';
import { Resigning } from './resigning';
import { retry } from './retry';
import { sendHarmlessly } from './send-harmlessly';
import { sendOverNetwork } from './send-over-network';

/** The one path that every request takes. A stage that is switched off is not in it. */
export function buildChain(call: Call, readAhead?: (response: RawResponse) => Promise<unknown>): Next {
  const { environment, network, settings, control, retries, observer } = call;
  const stages: Interceptor[] = [...environment.interceptors];
  if (call.untrustedURL) stages.push(sendHarmlessly(call.untrustedURL));
  if (retries) stages.push(retry(retries, control, readAhead));
  if (settings.redirect) stages.push(followRedirects(settings.redirect, environment.origins, observer.redirecting));
  // Outside authentication, so that a request is signed after the wait and not before it.
  if (settings.waitsForConnectivity) stages.push(waitForConnectivity(network.hosts, control));
  const authentication = environment.authentication.stageFor(call.request);
  const resigning = authentication && new Resigning();
  if (resigning) stages.push((request, next) => resigning.send(request, next), authentication);
  // Inside authentication, so that a cookie which comes with a 401 goes with the answer to it.
  const jar = settings.cookies && environment.cookieJar;
  if (jar) stages.push(exchangeCookies(jar));
  const cache = environment.cache.stage(settings.cachePolicy, {
    isBuffered: !!readAhead,
    limit: settings.maxResponseSize,
    network,
    hasJar: !!jar,
    hasHiddenCredentials: (request) => !!network.transport.addsCredentials && call.mayCarrySecrets(request),
  });
  if (cache) stages.push(cache);
  stages.push(decompress);
  return stages.reduceRight<Next>(
    (next, stage) => (request) => stage(request, next),
    (request) => sendOverNetwork(request, call, resigning),
  );
}

/** Wraps a user's interceptor, so that a slip in it is reported as such and not as a TypeError further on. */
export function checkedInterceptor(interceptor: Interceptor, index: number): Interceptor {
  const misuse = (what: string) => new HTTPSessionError('ERR_INVALID_CONFIG', `interceptors[${index}] must ${what}.`);
  return async (request, next) => {
    const response = await interceptor(request, (changed) =>
      changed instanceof HTTPRequest ? next(changed) : Promise.reject(misuse('pass an HTTPRequest to next')),
    );
    if (response instanceof RawResponse) return response;
    throw misuse('return the response from next, or a RawResponse of its own');
  };
}
