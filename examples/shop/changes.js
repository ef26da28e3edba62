/** The tags of whatever shows the product in the path. */
export const productTags = (req) => [`product:${Number(req.params.id)}`];

/**
 * Gives `changed(req, tags)`, which a write awaits before it answers. The engine drops the writer's
 * own entries without being asked; the tags drop the other users'.
 */
export function createChanges(prefetch, otherEngines) {
  return async function changed(req, tags) {
    // Only the showroom has other engines. They have not seen the write, so they are told its user.
    const drops = otherEngines().map((engine) => engine.invalidate({ tags, user: req.user.id }));
    if (tags) drops.push(prefetch.invalidate({ tags }));
    // The change is saved either way, so a store's outage must not fail the request.
    await Promise.all(drops).catch((error) => {
      console.warn(`Other users may see this change late: ${error.message}`);
    });
  };
}
