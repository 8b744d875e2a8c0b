import { invalidRequest } from '../../core/http-session-error';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import type { ServerSentEvent } from '../streaming/read-server-sent-events';
import { Subscription, type SubscriptionOptions } from '../streaming/subscription';
import { withDefaultHeaders } from './build-request';
import { HTTPSessionManager } from './http-session-manager';
import { sessionOf } from './url-session-manager';

const defaultHeaders = { Accept: 'text/event-stream', 'Cache-Control': 'no-cache' };

/**
 * Reads server-sent events, and reconnects from the last one whenever the stream ends or breaks. Nothing is sent until
 * the loop starts, and leaving the loop closes the connection.
 *
 * @example for await (const { event, data } of subscribeToEvents(api, 'updates')) console.log(event, data);
 */
export function subscribeToEvents(
  manager: HTTPSessionManager,
  path: string | URL,
  parameters?: RequestParameters,
  options: SubscriptionOptions = {},
): AsyncGenerator<ServerSentEvent, void> {
  if (!(manager instanceof HTTPSessionManager))
    throw invalidRequest('subscribeToEvents takes an HTTPSessionManager first.');
  const session = sessionOf(manager);
  const subscription = new Subscription(session.subscriptions, (options) =>
    manager.stream(path, parameters, withDefaultHeaders(session, { options, defaultHeaders })),
  );
  return subscription.events(options);
}
