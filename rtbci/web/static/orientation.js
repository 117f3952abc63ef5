// Draws a motion sensor at the orientation of a quaternion.

// The sensor, as a slab: half its size along x, y and z, and the colour of the face at each axis's two ends.
const HALF = [0.5, 0.8, 0.16];
const FACES = [["#e0564f", "#56657b"], ["#3fb57f", "#56657b"], ["#5b9cf0", "#3a4759"]];
const AZIMUTH = 0.45, ELEVATION = 0.5; // radians; the eye is behind the sensor, to the right and above

const dot = (a, b) => a.reduce((sum, part, i) => sum + part * b[i], 0);
const RIGHT = [Math.cos(AZIMUTH), Math.sin(AZIMUTH), 0];
const UP = [-Math.sin(AZIMUTH) * Math.sin(ELEVATION), Math.cos(AZIMUTH) * Math.sin(ELEVATION), Math.cos(ELEVATION)];
const EYE = [Math.sin(AZIMUTH) * Math.cos(ELEVATION), -Math.cos(AZIMUTH) * Math.cos(ELEVATION), Math.sin(ELEVATION)];

export function drawOrientation(canvas, [w, x, y, z]) {
  const pen = canvas.getContext("2d"), size = canvas.width;
  const rows = [
    [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
    [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
    [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
  ];
  const rotate = (point) => rows.map((row) => dot(row, point));
  const onScreen = (point) => [size * (0.5 + 0.4 * dot(point, RIGHT)), size * (0.5 - 0.4 * dot(point, UP))];
  const outline = (points) => {
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...onScreen(point)));
    pen.closePath();
  };
  pen.clearRect(0, 0, size, size);
  Object.assign(pen, { strokeStyle: "#2a3442", lineWidth: 3, lineJoin: "round", textAlign: "center", textBaseline: "middle" });
  pen.font = `600 ${size / 16}px system-ui, sans-serif`;
  outline(Array.from({ length: 72 }, (_, i) => [1.15 * Math.cos(i * Math.PI / 36), 1.15 * Math.sin(i * Math.PI / 36), 0]));
  pen.stroke(); // the horizon
  pen.strokeStyle = "#05070a";
  for (const axis of [0, 1, 2]) {
    for (const sign of [1, -1]) {
      const point = (u, v) => rotate(HALF.map((half, i) => half * [sign, u, v][(i - axis + 3) % 3]));
      if (dot(point(0, 0), EYE) <= 0) continue;
      outline([point(1, 1), point(1, -1), point(-1, -1), point(-1, 1)]);
      pen.fillStyle = FACES[axis][sign > 0 ? 0 : 1];
      pen.fill();
      pen.stroke();
      pen.fillStyle = "#05070a";
      if (sign > 0 && dot(point(0, 0), EYE) > 0.3 * HALF[axis]) pen.fillText("xyz"[axis], ...onScreen(point(0, 0)));
    }
  }
}
