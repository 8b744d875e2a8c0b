import { checkOptions } from '../../core/check-options';
import { DEFAULT_TIME_LIMITS, overrideTimeLimits } from '../exchange/timeouts';
import type { CallSettings } from '../pipeline/call';
import { DEFAULTS_RULES, type SessionDefaults } from '../session/session-options';
import type { RunSettings, TaskOptions } from './call-options';

/** What stands behind `HTTPSessionManager.defaults`. */
export const globalDefaults: { current: SessionDefaults } = { current: {} };

/** Users change the defaults in place, so they are checked each time that they are read. */
export function checkedDefaults(defaults: SessionDefaults = globalDefaults.current): SessionDefaults {
  checkOptions(defaults, DEFAULTS_RULES, 'ERR_INVALID_CONFIG', 'defaults.');
  return defaults;
}

const MAX_RESPONSE_SIZE = 128 * 1024 * 1024;
const FOLLOW = {};

/** A call's option wins over the manager's, which wins over the defaults. Policies merge field by field. */
export function resolveSettings(manager: RunSettings, call: TaskOptions): CallSettings {
  const defaults = checkedDefaults();
  let limits = DEFAULT_TIME_LIMITS;
  let redirect: CallSettings['redirect'] = FOLLOW;
  let retry: CallSettings['retry'] = false;
  for (const level of [defaults, manager, call]) {
    limits = overrideTimeLimits(limits, level.timeout);
    redirect = overridePolicy(redirect, level.redirect === true ? FOLLOW : level.redirect);
    retry = overridePolicy(retry, typeof level.retry === 'number' ? { max: level.retry } : level.retry);
  }
  return {
    limits,
    redirect,
    retry,
    cachePolicy: call.cachePolicy ?? manager.cachePolicy ?? defaults.cachePolicy ?? 'default',
    maxResponseSize: call.maxResponseSize ?? manager.maxResponseSize ?? defaults.maxResponseSize ?? MAX_RESPONSE_SIZE,
    waitsForConnectivity:
      call.waitsForConnectivity ?? manager.waitsForConnectivity ?? defaults.waitsForConnectivity ?? false,
    cookies: call.cookies ?? true,
    onUploadProgress: call.onUploadProgress,
  };
}

function overridePolicy<P extends object>(below: P | false, level: P | false | undefined): P | false {
  if (level === undefined || level === false) return level ?? below;
  if (below === false) return level;
  return { ...below, ...Object.fromEntries(Object.entries(level).filter(([, value]) => value !== undefined)) };
}
