// Parameters are read with `Object.keys`, which sees nothing of private fields, getters or symbols. Such an object
// would pass for an empty one, and `DELETE /users?id=7` would go as `DELETE /users`.

/** Completes "the parameter …" for an object that hides its values. */
export const HIDES_VALUES =
  'has no fields that can be read: private fields, inherited getters and symbol keys are not. ' +
  'Copy its values to a plain object.';

/**
 * Whether an object has no fields, yet shows signs of holding something. `methodsCount` takes any method for such a
 * sign. That does not suit the parameters as a whole, which may be a class whose optional fields are all unset.
 */
export function hidesValues(value: object, methodsCount = false): boolean {
  if (Object.keys(value).length > 0) return false;
  if (Object.getOwnPropertySymbols({ ...value }).length > 0 || ownText(value) !== undefined) return true;
  return prototypesOf(value).some((prototype) =>
    Reflect.ownKeys(prototype).some((key) => {
      const member: unknown = Reflect.getOwnPropertyDescriptor(prototype, key)?.value;
      // Only a class's source shows that it has private fields.
      if (key === 'constructor') return /[\s;{}.]#[\p{ID_Start}_$]/u.test(String(member));
      return methodsCount || typeof member !== 'function' || key === Symbol.iterator;
    }),
  );
}

/** What an object's own `toString` or `Symbol.toPrimitive` makes of it. Undefined if it has only the default. */
export function ownText(value: { toString?: unknown; [Symbol.toPrimitive]?: unknown }): string | undefined {
  if (typeof (value[Symbol.toPrimitive] ?? value.toString) !== 'function') return undefined;
  const text = String(value);
  return /^\[object \w+\]$|^undefined$/.test(text) ? undefined : text;
}

/** All but the last, which is the `Object.prototype` of some realm. */
function prototypesOf(value: object): object[] {
  const prototype = Reflect.getPrototypeOf(value);
  return prototype && Reflect.getPrototypeOf(prototype) ? [prototype, ...prototypesOf(prototype)] : [];
}
