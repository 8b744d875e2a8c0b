import type { CallSettings } from '../pipeline/call';
import { DEFAULT_TIME_LIMITS, overrideTimeLimits } from '../pipeline/timeouts';
import type { RunSettings, TaskOptions } from './call-options';
import { checkedDefaults } from './global-defaults';

type Inherited = Omit<CallSettings, 'cookies' | 'onUploadProgress'>;

const BUILT_IN: Inherited = {
  limits: DEFAULT_TIME_LIMITS,
  redirect: {},
  retry: false,
  cachePolicy: 'default',
  maxResponseSize: 128 * 1024 * 1024,
  waitsForConnectivity: false,
};

/** A call's option wins over the manager's, which wins over the defaults. Policies merge field by field. */
export function resolveSettings(manager: RunSettings, call: TaskOptions): CallSettings {
  const settings = [checkedDefaults(), manager, call].reduce(override, BUILT_IN);
  return { ...settings, cookies: call.cookies ?? true, onUploadProgress: call.onUploadProgress };
}

function override(below: Inherited, level: RunSettings): Inherited {
  return {
    limits: overrideTimeLimits(below.limits, level.timeout),
    redirect: overridePolicy(below.redirect, level.redirect === true ? {} : level.redirect),
    retry: overridePolicy(below.retry, typeof level.retry === 'number' ? { max: level.retry } : level.retry),
    cachePolicy: level.cachePolicy ?? below.cachePolicy,
    maxResponseSize: level.maxResponseSize ?? below.maxResponseSize,
    waitsForConnectivity: level.waitsForConnectivity ?? below.waitsForConnectivity,
  };
}

function overridePolicy<P extends object>(below: P | false, level: P | false | undefined): P | false {
  if (level === undefined || level === false) return level ?? below;
  return { ...below, ...Object.fromEntries(Object.entries(level).filter(([, value]) => value !== undefined)) } as P;
}
