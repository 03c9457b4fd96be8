// Where each switch stands, and how far each link bows. The same topology gives the same picture.
//
// Switches keep the file's coordinates. The others are placed by stress majorization, which makes
// distances on the page follow distances in hops. Crowded switches are then moved apart.

const WIDTH = 1000;
const HEIGHT = 700;
const MOST_STRETCH = 1.7; // of one axis against the other; degrees of latitude need about this
const EVENING = 0.55;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const BOWS = [0, ...[0.03, 0.06, 0.09, 0.12, 0.16, 0.2].flatMap((bow) => [bow, -bow])];

/** `places` maps switches to points, `bows` links to a share of their length. */
export function layOut(network) {
  const switches = [...network.switches.values()];
  const points = switches.map(({ x, y }) => ({ x, y: -y, pinned: x != null && y != null }));
  fit(points.filter((point) => point.pinned));
  if (new Set(points.filter((p) => p.pinned).map((p) => `${p.x} ${p.y}`)).size < 2) {
    for (const point of points) point.pinned = false;
  }
  if (points.some((point) => !point.pinned)) placeByHops(points, hopCounts(switches));
  fit(points);
  const gap = Math.min(75, 0.44 * Math.sqrt((WIDTH * HEIGHT) / points.length));
  const isCrowded = (one) => points.some((other) => other !== one && distance(one, other) < gap);
  if (points.filter(isCrowded).length > points.length / 3) evenOut(points);
  separate(points, gap);
  const places = new Map(switches.map((each, index) => [each, points[index]]));
  const bows = new Map();
  for (const link of network.links.values()) {
    bows.set(link, clearestBow(...link.ends.map((end) => places.get(end)), points, 0.6 * gap));
  }
  return { places, bows, gap, bounds: boundsOf(points) };
}

/** Hops between all pairs. Switches with no path between them count as fairly far apart. */
function hopCounts(switches) {
  const numbers = new Map(switches.map((each, index) => [each, index]));
  const neighbours = switches.map((each) =>
    each.links.map(({ ends }) => numbers.get(ends[ends[0] === each ? 1 : 0])),
  );
  let longest = 1;
  const rows = switches.map((_, source) => {
    const row = new Float64Array(switches.length).fill(-1);
    const queue = [source];
    row[source] = 0;
    for (const here of queue) {
      longest = Math.max(longest, row[here]);
      for (const next of neighbours[here]) {
        if (row[next] >= 0) continue;
        row[next] = row[here] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  return rows.map((row) => row.map((hops) => (hops < 0 ? 0.7 * longest + 1 : hops)));
}

function placeByHops(points, hops) {
  const pinned = [...points.keys()].filter((index) => points[index].pinned);
  const free = [...points.keys()].filter((index) => !points[index].pinned);
  const nearestPinned = (i) =>
    pinned.filter((j) => j !== i).reduce((best, j) => (hops[i][j] < hops[i][best] ? j : best));
  let unit = 1; // the length of a hop
  let start;
  if (pinned.length) {
    const lengths = pinned.map((i) => {
      const j = nearestPinned(i);
      return distance(points[i], points[j]) / hops[i][j];
    });
    unit = lengths.filter(Boolean).sort((a, b) => a - b)[lengths.length >> 2] ?? WIDTH / 10;
    start = (i) => points[nearestPinned(i)];
  } else {
    const [xs, ys] = principalAxes(hops);
    start = (i) => ({ x: xs[i], y: ys[i] });
  }
  for (const i of free) {
    points[i].x = start(i).x + 0.1 * unit * Math.cos(i * GOLDEN_ANGLE);
    points[i].y = start(i).y + 0.1 * unit * Math.sin(i * GOLDEN_ANGLE);
  }
  // Real distances say little about hops, so among pinned switches only the near ones count.
  const falloff = pinned.length ? (h) => 1 / (h * h * h * h) : (h) => 1 / (h * h);
  for (let pass = Math.min(300, 3e7 / points.length ** 2); pass > 0; pass--) {
    for (const i of free) settle(points[i], points, hops[i], unit, falloff);
  }
}

/** Move a point to the weighted mean of where each other point would have it. */
function settle(point, points, hops, unit, falloff) {
  let [x, y, total] = [0, 0, 0];
  for (let j = 0; j < points.length; j++) {
    if (!hops[j]) continue;
    const other = points[j];
    const weight = falloff(hops[j]);
    const reach = (unit * hops[j]) / (distance(point, other) || 1);
    x += weight * (other.x + reach * (point.x - other.x));
    y += weight * (other.y + reach * (point.y - other.y));
    total += weight;
  }
  if (total) Object.assign(point, { x: x / total, y: y / total });
}

/** Classical scaling by power iteration: a start from which stress rarely folds the picture. */
function principalAxes(hops) {
  const dot = (one, other) => one.reduce((sum, value, i) => sum + value * other[i], 0);
  const centred = (vector) => {
    const mean = vector.reduce((sum, value) => sum + value, 0) / vector.length;
    return vector.map((value) => value - mean);
  };
  const matrix = hops.map((row) => row.map((h) => -0.5 * h * h));
  const axes = [];
  return [1, 2].map((seed) => {
    let axis = centred(hops.map((_, i) => Math.sin(seed + i * i * seed)));
    let length = 0;
    for (let pass = 0; pass < 20; pass++) {
      // Adding the last length shifts the spectrum, so that a negative eigenvalue cannot win.
      let next = centred(matrix.map((row, i) => dot(row, axis) + (length / 2) * axis[i]));
      for (const earlier of axes) {
        const overlap = dot(next, earlier);
        next = next.map((value, i) => value - overlap * earlier[i]);
      }
      length = Math.sqrt(dot(next, next));
      axis = next.map((value) => value / (length || 1));
    }
    axes.push(axis);
    const first = axis.find((value) => value * value > 0.1 / axis.length);
    const scale = Math.sqrt(length / 2) * (first > 0 ? -1 : 1); // low dpids go to the top left
    return axis.map((value) => value * scale);
  });
}

function fit(points) {
  // Halved, because the width between two finite coordinates may itself overflow.
  const halves = points.map(({ x, y }) => ({ x: x / 2, y: y / 2 }));
  const { left, top, width, height } = boundsOf(halves);
  const unit = Math.max(width / WIDTH, height / HEIGHT) || 1;
  const stretch = points.some((point) => point.pinned) ? MOST_STRETCH : 1.2;
  points.forEach((point, index) => {
    point.x = (halves[index].x - left) / Math.max(width / WIDTH, unit / stretch);
    point.y = (halves[index].y - top) / Math.max(height / HEIGHT, unit / stretch);
  });
}

/** Give crowds some of the room of empty stretches, such as oceans. Each axis keeps its order. */
function evenOut(points) {
  for (const [axis, size] of Object.entries({ x: WIDTH, y: HEIGHT })) {
    const values = [...new Set(points.map((point) => point[axis]))].sort((a, b) => a - b);
    for (const point of points) {
      const even = (size * values.indexOf(point[axis])) / values.length;
      point[axis] += EVENING * (even - point[axis]);
    }
  }
}

function separate(points, gap) {
  for (let pass = 0, crowded = true; crowded && pass < 80; pass++) {
    crowded = false;
    points.forEach((one, i) => {
      for (let j = 0; j < i; j++) {
        const other = points[j];
        const apart = distance(one, other);
        if (apart >= 0.98 * gap) continue;
        crowded = true;
        const angle = apart ? Math.atan2(one.y - other.y, one.x - other.x) : i * GOLDEN_ANGLE;
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map((d) => (d * (gap - apart)) / 3);
        Object.assign(one, { x: one.x + dx, y: one.y + dy });
        Object.assign(other, { x: other.x - dx, y: other.y - dy });
      }
    });
  }
}

/** A slight bow may keep a link clear of switches that it does not join. */
function clearestBow(from, to, points, clearance) {
  const length = distance(from, to);
  const [ux, uy] = [(to.x - from.x) / length, (to.y - from.y) / length];
  const costs = BOWS.map(Math.abs);
  for (const { x, y } of points) {
    const t = ((x - from.x) * ux + (y - from.y) * uy) / length;
    if (!(t > 0.01 && t < 0.99)) continue;
    const aside = (y - from.y) * ux - (x - from.x) * uy;
    BOWS.forEach((bow, index) => {
      const miss = Math.abs(aside - 4 * bow * length * t * (1 - t));
      costs[index] += Math.max(0, 1 - miss / clearance) ** 2;
    });
  }
  return BOWS[costs.indexOf(Math.min(...costs))];
}

function boundsOf(points) {
  const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

function distance(one, other) {
  const [dx, dy] = [one.x - other.x, one.y - other.y];
  return Math.sqrt(dx * dx + dy * dy);
}
