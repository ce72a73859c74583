% Score a MATLAB or Octave algorithm that sees only pilots:
%
%   irsbench export --scenario jiang2021 --M 100 --Nt 8 --count 20 --csi "pilots(length=30)" --out suite.mat
%   octave round_trip_pilots.m           (or run this file in MATLAB)
%   irsbench score phases.mat --scenario jiang2021 --M 100 --Nt 8 --count 20 --csi "pilots(length=30)"
%
% The file holds no true channel. `score` draws those again, and scores the answer on them.

suite = load('suite.mat');
[phases, beams, seconds, rates] = deal(cell(size(suite.B)));
for k = 1:numel(suite.B)
    [K, rows, Nt, n] = size(suite.B{k});
    patterns = suite.patterns{k};        % T x M, the surface's coefficients during the pilots
    for s = 1:n
        pilots = suite.pilots{k}(:, :, :, s);    % K x T x Nt
        B = suite.B{k}(:, :, :, s);              % K x (M+1) x Nt, the LMMSE estimate

        started = tic;
        % Your algorithm. This one keeps the strongest pattern, and uses regularised zero forcing.
        [~, best] = max(sum(sum(abs(pilots) .^ 2, 1), 3));
        theta = angle(patterns(best, :)).';
        H = reshape(sum(B .* [exp(1j * theta); 1].', 2), K, Nt);
        W = H' / (H * H' + K * suite.noise(k) / suite.power(k) * eye(K));
        W = W * sqrt(suite.power(k)) / norm(W, 'fro');
        seconds{k}(s) = toc(started);

        heard = abs(H * W) .^ 2;         % on the estimate, so the true rate is usually lower
        rates{k}(s) = sum(log2(1 + diag(heard) ./ (sum(heard, 2) - diag(heard) + suite.noise(k))));
        phases{k}(:, s) = theta;
        beams{k}(:, :, s) = W;
    end
end
instance_ids = suite.instance_ids;       % with these, score notices answers for other channels
save('-v7', 'phases.mat', 'phases', 'beams', 'seconds', 'instance_ids');
