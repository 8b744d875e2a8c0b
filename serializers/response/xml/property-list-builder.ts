import { checkName } from './limits';
import { SCALARS } from './property-list-scalars';
import { isBlank, type XMLBuilder } from './read-xml';
import { setMember } from './set-member';
import { XMLFault } from './xml-fault';

type Container =
  | { readonly name: 'plist' | 'array'; readonly value: unknown[] }
  | { readonly name: 'dict'; readonly value: Record<string, unknown>; key: string | undefined };

/** Makes the value of a property list, by Apple's PropertyList-1.0.dtd. */
export class PropertyListBuilder implements XMLBuilder {
  readonly format = 'a property list';
  result: unknown;

  readonly #containers: Container[] = [];
  #scalar: { readonly name: string; text: string } | undefined;

  open(name: string): void {
    const parent = this.#containers.at(-1);
    if (!parent) {
      if (name !== 'plist') throw new XMLFault('the root is not <plist>. For other XML, use XMLResponseSerializer.');
      this.#containers.push({ name, value: [] });
      return;
    }
    if (this.#scalar) throw new XMLFault(`<${this.#scalar.name}> cannot hold an element.`);
    assertFits(name, parent);
    if (name === 'array') this.#containers.push({ name, value: [] });
    else if (name === 'dict') this.#containers.push({ name, value: {}, key: undefined });
    else if (SCALARS.has(name)) this.#scalar = { name, text: '' };
    else throw new XMLFault('an element is not one of the types of a property list.');
  }

  text(text: string): void {
    if (this.#scalar) this.#scalar.text += text;
    else if (!isBlank(text)) throw new XMLFault('there is text between values.');
  }

  close(): void {
    const value = this.#scalar ? this.#closeScalar(this.#scalar) : this.#closeContainer();
    const parent = this.#containers.at(-1);
    if (!parent) this.result = (value as unknown[])[0];
    else if (parent.name !== 'dict') parent.value.push(value);
    else if (parent.key === undefined) parent.key = checkName(value as string);
    else {
      setMember(parent.value, parent.key, value);
      parent.key = undefined;
    }
  }

  #closeScalar({ name, text }: { name: string; text: string }): unknown {
    this.#scalar = undefined;
    const scalar = SCALARS.get(name)!;
    const value = scalar.read(text);
    if (value === undefined) throw new XMLFault(`<${name}> must hold ${scalar.expected}.`);
    return value;
  }

  #closeContainer(): unknown {
    const container = this.#containers.pop()!;
    if (container.name === 'dict' && container.key !== undefined) throw new XMLFault('a <key> has no value.');
    return container.value;
  }
}

function assertFits(name: string, parent: Container): void {
  const wantsKey = parent.name === 'dict' && parent.key === undefined;
  if (wantsKey && name !== 'key') throw new XMLFault('a value in a <dict> has no <key>.');
  if (!wantsKey && name === 'key') throw new XMLFault('a <key> stands where a value should.');
  if (parent.name === 'plist' && parent.value.length > 0) throw new XMLFault('<plist> holds more than one value.');
}
