import { checkOptions } from '../../core/check-options';
import { DEFAULTS_RULES, type SessionDefaults } from './session-options';

/** What stands behind `HTTPSessionManager.defaults`. */
export const globalDefaults: { current: SessionDefaults } = { current: {} };

/** Users change the defaults in place, so they are checked each time that they are read. */
export function checkedDefaults(defaults: SessionDefaults = globalDefaults.current): SessionDefaults {
  checkOptions(defaults, DEFAULTS_RULES, 'ERR_INVALID_CONFIG', 'defaults.');
  return defaults;
}
