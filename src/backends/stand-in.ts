/**
 * Takes the place of an object that is still loading. Until then it has the members of `early`, and
 * any other is a method that is called, in turn, once the object is there.
 */
export function standIn<T extends object>(loading: Promise<T>, early: Partial<T> = {}): T {
  let loaded: T | undefined;
  void loading.then((object) => (loaded = object));
  const memberOf = (object: T, name: string | symbol): unknown => {
    const member: unknown = Reflect.get(object, name);
    return typeof member === 'function' ? member.bind(object) : member;
  };
  return new Proxy(early as T, {
    get(_, name) {
      if (loaded) return memberOf(loaded, name);
      if (name in early || name === 'then') return Reflect.get(early, name) as unknown;
      return (...args: unknown[]) =>
        loading.then((object) =>
          (memberOf(object, name) as (...args: unknown[]) => unknown)(...args),
        );
    },
  });
}
