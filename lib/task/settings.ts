import { checkOptions, type Rules } from '../../core/check-options';
import { DEFAULT_TIME_LIMITS, overrideTimeLimits } from '../exchange/timeouts';
import type { CallSettings } from '../pipeline/chain';
import { BUILD_RULES, RUN_RULES, type BuildSettings, type RunSettings, type TaskOptions } from './call-options';

/** What `HTTPSessionManager.defaults` holds. */
export interface SessionDefaults extends BuildSettings, RunSettings {}

const DEFAULTS_RULES: Rules<SessionDefaults> = { ...BUILD_RULES, ...RUN_RULES };

/** What stands behind `HTTPSessionManager.defaults`. */
export const globalDefaults: { current: SessionDefaults } = { current: {} };

/** Users change the defaults in place, so they are checked each time that they are read. */
export function checkedDefaults(defaults: SessionDefaults = globalDefaults.current): SessionDefaults {
  return checkOptions(defaults, DEFAULTS_RULES, 'ERR_INVALID_CONFIG', 'defaults.');
}

const MAX_RESPONSE_SIZE = 128 * 1024 * 1024;
const FOLLOW = {};

/** For a task that fails before it runs, perhaps because the defaults are bad. */
export const DEFAULT_SETTINGS = resolveSettings({}, {}, {});

/** A call's option wins over the manager's, which wins over the defaults. Policies merge field by field. */
export function resolveSettings(manager: RunSettings, call: TaskOptions, defaults = checkedDefaults()): CallSettings {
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
    decompress: call.decompress ?? manager.decompress ?? defaults.decompress ?? true,
    waitsForConnectivity:
      call.waitsForConnectivity ?? manager.waitsForConnectivity ?? defaults.waitsForConnectivity ?? false,
    cookies: call.cookies ?? true,
  };
}

function overridePolicy<P extends object>(below: P | false, level: P | false | undefined): P | false {
  if (level === undefined || level === false) return level ?? below;
  if (below === false) return level;
  return { ...below, ...Object.fromEntries(Object.entries(level).filter(([, value]) => value !== undefined)) };
}
