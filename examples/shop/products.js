const KINDS = {
  kitchen: ['kettle', 'skillet', 'coffee grinder', 'mixing bowl', 'bread tin'],
  garden: ['planter', 'watering can', 'trowel', 'bird feeder', 'lantern'],
  office: ['desk lamp', 'monitor stand', 'letter tray', 'bookend', 'pen cup'],
  travel: ['flask', 'lunch box', 'camp stove', 'luggage tag', 'folding stool'],
};
const STYLES = ['Compact', 'Classic', 'Heavy-duty', 'Slim', 'Large', 'Stackable', 'Everyday'];
const MATERIALS = ['steel', 'copper', 'aluminium', 'enamel', 'brass', 'titanium'];
const COLOURS = ['graphite', 'sand', 'moss', 'navy', 'rust', 'chalk', 'plum'];
const CLAIMS = [
  'Wipes clean with a damp cloth.',
  'Spare parts stay available for ten years.',
  'Ships in recycled cardboard, without plastic.',
  'The finish darkens a little with use.',
  'Rounded edges keep shelves free of scratches.',
  'Arrives assembled and ready to use.',
];

export const CATEGORIES = Object.keys(KINDS);

/** Makes up a product. The same id always gives the same product. */
export function makeProduct(id) {
  const between = randomIntegers(id);
  const pick = (list) => list[between(0, list.length - 1)];
  const category = CATEGORIES[id % CATEGORIES.length];
  const [style, material, kind] = [pick(STYLES), pick(MATERIALS), pick(KINDS[category])];
  const sku = `${category.slice(0, 3).toUpperCase()}-${between(10_000, 99_999)}`;
  return {
    id,
    name: `${style} ${material} ${kind}`,
    category,
    priceCents: between(5, 180) * 100 + 99,
    rating: between(25, 50) / 10,
    details: {
      sku,
      description: `A ${kind} in ${material}, guaranteed for ${between(2, 10)} years. ${pick(CLAIMS)}`,
      weightGrams: between(80, 4_000),
      sizeMm: { width: between(40, 500), height: between(40, 500), depth: between(40, 300) },
      variants: COLOURS.filter((_, index) => (id + index) % 3 === 0).map((colour) => ({
        colour,
        stock: between(0, 250),
        image: `/images/${sku}-${colour}.${between(0x100000, 0xffffff).toString(16)}.webp`,
      })),
    },
  };
}

/** The Park-Miller generator: `Math.random` cannot be seeded. */
function randomIntegers(seed) {
  let state = (seed * 2_654_435_761) % 2_147_483_647;
  return (low, high) => {
    state = (state * 48_271) % 2_147_483_647;
    return low + (state % (high - low + 1));
  };
}
